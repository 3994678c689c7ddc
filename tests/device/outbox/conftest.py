from tests.support.server_fixtures import archive, enrolment, server  # noqa: F401
