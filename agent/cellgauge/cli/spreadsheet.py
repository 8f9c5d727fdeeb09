"""CSV cells that a spreadsheet shows as they are."""

FORMULA_OPENERS = ("=", "+", "-", "@", "\t", "\r", "\n", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def safe_cell(value: object) -> object:
    """Text that would run as a formula gets a leading apostrophe. Numbers stay numbers."""
    if isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_OPENERS):
        return f"'{value}"
    return value
