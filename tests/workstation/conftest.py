from tests.support.server_fixtures import anyone, archive, enrolment, reader, screened, server  # noqa: F401
