import pytest

from device.storage.store import Store


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "data")


@pytest.fixture
def export(lab):
    def run(*arguments, status=0):
        done = lab("export", *arguments)
        assert done.returncode == status, done.stderr
        return done

    return run
