import pytest


@pytest.fixture
def export(lab):
    def run(*arguments, status=0):
        done = lab("export", *arguments)
        assert done.returncode == status, done.stderr
        return done

    return run
