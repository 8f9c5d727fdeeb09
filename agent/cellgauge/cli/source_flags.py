"""For commands that read either logs or the store."""

from cellgauge.errors import InputError


def refuse_without_log(flags: dict[str, object]) -> None:
    """A flag that would have no effect on stored results is an error, never passed over."""
    if given := [f"--{key.replace('_', '-')}" for key, value in flags.items() if value is not None]:
        raise InputError(
            f"{', '.join(given)} can only be given with a log: for what is in the store, the "
            "config decides"
        )
