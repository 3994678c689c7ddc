from tests.support.custody import unsynced  # noqa: F401
