from tests.support.custody import unsynced  # noqa: F401
from tests.support.server_fixtures import archive, enrolment, server  # noqa: F401
