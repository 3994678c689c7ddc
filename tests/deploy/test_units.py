import re
import shlex
import shutil
import subprocess

import pytest

from deploy import check, live
from deploy.configure import FILES, SOURCE, UNITS
from device.service.settings import load_settings
from hal.sources import split_source
from tests.support.environment import require


@pytest.fixture
def systemd():
    require(shutil.which("systemd-analyze"), "needs Debian's systemd package")


def setting(unit, key):
    return re.findall(rf"^{key}=(.*)$", (SOURCE / "systemd" / unit).read_text(), re.MULTILINE)


@pytest.mark.usefixtures("systemd")
def test_the_units_verify_and_a_slip_would_be_noticed(tmp_path):
    check.stage(tmp_path)
    assert check.verify(tmp_path) == ""
    unit = tmp_path / UNITS.lstrip("/") / "wavefive.service"
    unit.write_text(unit.read_text().replace("WatchdogSec", "WatchdogSecs"))
    assert "WatchdogSecs" in check.verify(tmp_path)


@pytest.mark.usefixtures("systemd")
@pytest.mark.parametrize("service", check.SERVICES)
def test_exposure(service, tmp_path):
    assert check.exposure(SOURCE / "systemd" / service) <= check.MAX_EXPOSURE
    (tmp_path / service).write_text("[Service]\nExecStart=/bin/true\n")
    assert check.exposure(tmp_path / service) > 9


@pytest.mark.usefixtures("systemd")
def test_the_user_and_every_group_that_the_service_names_get_made(tmp_path):
    check.stage(tmp_path)
    subprocess.run(["systemd-sysusers", f"--root={tmp_path}"], check=True, capture_output=True)
    groups = {line.split(":")[0] for line in (tmp_path / "etc/group").read_text().splitlines()}
    assert groups >= {"wavefive", *setting("wavefive.service", "SupplementaryGroups")[0].split()}
    assert re.search(r"^wavefive:x:[1-9].*nologin$", (tmp_path / "etc/passwd").read_text(), re.MULTILINE)


@pytest.mark.parametrize("service", check.SERVICES)
def test_each_unit_runs_a_command_and_flags_that_exist(box, service):
    program, command, *arguments = shlex.split(*setting(service, "ExecStart"))
    usage = box(command, "--help")
    assert program == f"{live.VENV}/bin/wavefive" and usage.returncode == 0
    assert all(f"{flag} " in usage.stdout for flag in arguments[::2])


def test_the_settings_load_and_agree_with_the_unit_and_the_udev_rules():
    settings = load_settings(FILES / "box.toml")
    links = {
        f"/dev/{name}" for name in re.findall(r'SYMLINK\+="(.*?)"', (FILES / "70-wavefive.rules").read_text())
    }
    assert links == {split_source(settings.source)[1], settings.uart}
    assert [settings.data] == setting("wavefive.service", "AssertPathIsMountPoint")
    assert f"NUMBA_CACHE_DIR={live.CACHE}" in setting("wavefive.service", "Environment")


@pytest.mark.parametrize("python", ["3.11", "3.13"])
def test_every_dependency_of_the_box_is_pinned_by_name_and_version_alone(python):
    assert check.unmet(check.box_requirements(), python) == []
    assert check.unmet(["numpy<1", "absent"], python) == ["numpy<1", "absent"]
    assert all(re.fullmatch(r"[\w.]+", version) for version in check.pins(python).values())
    assert sum("lgpio" in name for name in check.pins(python)) == 1
