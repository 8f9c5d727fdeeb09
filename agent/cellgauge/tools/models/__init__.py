"""Model bundles by hand: list, verify, install and push."""
