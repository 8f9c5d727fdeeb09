from tests.support.fleet import site  # noqa: F401
