from tests.support.server_fixtures import archive, enrolment, server, store  # noqa: F401
