"""For programs that were written against 0.1.0."""


def release_compiler() -> None:
    """There is nothing to release: the service compiles in another process, or not at all."""
