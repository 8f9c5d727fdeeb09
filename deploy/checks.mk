# Checks of an installation that are too slow for the tests.
