"""Root file systems to boot: one that awaits the installer, and one as the installer would leave it.

The second is put together on this machine, since that takes seconds and the installer a quarter of an hour.
Its units, rules and settings are written by the installer's own `--root`.
"""

import os
import re
import shutil
import sys
import tomllib
import zipfile
from pathlib import Path

from deploy import live
from deploy.configure import SETTINGS
from tests.support.arm import debian, downloads
from tests.support.arm.board import CPU, KEYBOARD_ID
from tests.support.arm.host import AS_ROOT, CACHE, PROJECT, cached, digest, link, link_tree, run, write

SOURCE = "/srv/wavefive"
"""Where the guest has its copy of the project."""
USE_THE_READER = f"sed -i 's/^# \\(barcode = \"keyboard\\)/\\1/' {SETTINGS}"
"""The one change that the technician makes to the settings."""

# numba keys its cache on the processor. These are what it finds in the guest, and cannot under qemu-user.
_GUEST_CPU = {"NUMBA_CPU_NAME": CPU, "NUMBA_CPU_FEATURES": "+aes,+crc,+fp-armv8,+neon,-rand,+sha2,-sve"}
# Byte-compiling SciPy and numba would take the guest half an hour. See `lend_byte_code`.
_PIP_CONF = "[global]\nno-index = true\nfind-links = /srv/wheels\n[install]\ncompile = false\n"
_AGENT_UNIT = """\
[Unit]
Before=wavefive.service
[Service]
Type=notify
ExecStart=python3 /usr/local/lib/rig/agent.py
TimeoutStartSec=infinity
OOMScoreAdjust=-900
"""
_NO_BYTE_CODE = shutil.ignore_patterns("__pycache__")


def bare(root):
    """Debian, the rig's agent, and the project with all that its installer fetches."""
    base, added = downloads.debs(live.PACKAGES)
    link_tree(debian.base(base), root)
    for name in ("etc", "var", "boot/firmware"):  # commands change files here in place
        shutil.rmtree(root / name)
        shutil.copytree(debian.base(base) / name, root / name, symlinks=True)
    _add_agent(root)
    _add_package_sources(root, added)
    for name in (*live.DISTRIBUTED, "deploy", "systemd"):
        shutil.copytree(PROJECT / name, _inside(root, SOURCE) / name, ignore=_NO_BYTE_CODE)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(PROJECT / name, _inside(root, SOURCE))


def installed(root, source=PROJECT):
    """`source` is this project, or a copy of an earlier release. No kernel is compiled yet."""
    bare(root)
    debian.unpack(downloads.debs(live.PACKAGES)[1], root)
    installer = (sys.executable, "-E", "-m", "deploy.install", "--root", root, "--barcode", KEYBOARD_ID)
    run(*installer, cwd=source)
    run("sh", "-c", USE_THE_READER.replace(SETTINGS, '"$0"'), _inside(root, SETTINGS))
    run(*AS_ROOT, "systemd-sysusers", "--root", root)

    venv, site = _inside(root, live.VENV), _inside(root, site_packages())
    link_tree(_libraries(source), site)
    packages = [name for name in live.DISTRIBUTED if (source / name).is_dir()]
    for name in packages:
        shutil.copytree(source / name, site / name, ignore=_NO_BYTE_CODE)
        debian.compile_python(site / name, root)
    # By these pip knows what to remove in an upgrade.
    write(site / "wavefive-0.dist-info/METADATA", "Metadata-Version: 2.1\nName: wavefive\nVersion: 0\n")
    files = [path for name in (*packages, "wavefive-0.dist-info") for path in (site / name).rglob("*.*")]
    record = [*(path.relative_to(site) for path in files), "wavefive-0.dist-info/RECORD"]
    write(site / record[-1], "".join(f"{name},,\n" for name in record))
    scripts = tomllib.loads((source / "pyproject.toml").read_text())["project"]["scripts"]
    module, function = scripts["wavefive"].split(":")
    launcher = f"#!{live.VENV}/bin/python\nfrom {module} import {function}\n{function}()\n"
    write(venv / "bin/wavefive", launcher, 0o755)
    write(venv / "pyvenv.cfg", "home = /usr/bin\ninclude-system-site-packages = false\n")
    link(venv / "bin/python", "/usr/bin/python3")


def compile_kernels(root, *others):
    """As the installer does, in an installed `root`. It and the `others` get the cache of kernels.

    That is kept between runs, so only kernels that have changed compile.
    """
    code = sorted(path for name in ("hal", "dsp", "device") for path in (PROJECT / name).rglob("*.py"))
    rehearsal = PROJECT / "deploy/rehearsal.py"
    if not _kernels().exists():
        shutil.rmtree(CACHE / "rehearsed", ignore_errors=True)
    cached("rehearsed", digest(_kernels().name, rehearsal, *code), lambda _: arm_python(root, rehearsal))
    for each in (root, *others):
        shutil.copytree(_kernels(), _inside(each, live.CACHE))


def lend_byte_code(installed_root, bare_root):
    """Put byte code, and nothing else, where the guest's pip will put the sources."""
    for folder in _inside(installed_root, live.VENV).rglob("__pycache__"):
        shutil.copytree(folder, bare_root / folder.relative_to(installed_root), copy_function=os.link)


def arm_python(root, *arguments):
    """Run the root's own Python and packages under qemu-user, which is quicker than a whole machine.

    qemu-user looks for each absolute path in `root` first. So the modules have the names that they have in
    the guest, and numba files their kernels where the guest will look for them.
    """
    settings = {"PATH": os.environ["PATH"], "PYTHONHOME": "/usr", "PYTHONPATH": site_packages()}
    settings |= {"PYTHONDONTWRITEBYTECODE": "1", "OPENBLAS_NUM_THREADS": "1"}
    settings |= {"NUMBA_CACHE_DIR": str(_kernels()), **_GUEST_CPU}
    python = root / f"usr/bin/python{downloads.python_version()}"
    return run("qemu-aarch64", "-L", root, "-cpu", CPU, python, "-S", *arguments, env=settings)


def _kernels():
    pins = re.findall(
        r"^(?:numba|llvmlite|numpy)==.*", (PROJECT / "deploy/requirements.txt").read_text(), re.M
    )
    return CACHE / f"kernels-{digest(*pins, _GUEST_CPU)}"


def site_packages():
    return f"{live.VENV}/lib/python{downloads.python_version()}/site-packages"


def _inside(root, name):
    return root / name.lstrip("/")


def _libraries(source):
    """The pinned wheels, unpacked. Each is cached by itself, so a new pin costs only its own time."""
    together = CACHE / "work" / "libraries"
    shutil.rmtree(together, ignore_errors=True)
    for wheel in downloads.wheels(source):
        folder = CACHE / "libraries" / wheel.stem
        if not folder.exists():
            draft = CACHE / "work" / wheel.stem
            with zipfile.ZipFile(wheel) as archive:
                archive.extractall(draft)
            debian.compile_python(draft, draft, site_packages())
            folder.parent.mkdir(exist_ok=True)
            draft.rename(folder)
        link_tree(folder, together)
    return together


def _add_agent(root):
    for name in ("agent.py", "tunnel.py"):
        write(root / "usr/local/lib/rig" / name, Path(__file__).with_name(name).read_text())
    write(root / "etc/systemd/system/rig.service", _AGENT_UNIT)
    link(root / "etc/systemd/system/multi-user.target.wants/rig.service", "../rig.service")


def _add_package_sources(root, debs):
    """The guest has no network, so its apt and pip are pointed at folders."""
    for folder in ("srv/debs", "srv/wheels"):
        (root / folder).mkdir(parents=True)
    index = ""
    for deb in debs:
        name = deb.name.replace("%", "")
        os.link(deb, root / "srv/debs" / name)
        index += f"{run('dpkg-deb', '--field', deb)}Filename: ./{name}\nSize: {deb.stat().st_size}\n"
        index += f"SHA256: {run('sha256sum', deb).split()[0]}\n\n"
    for wheel in downloads.wheels(PROJECT):
        os.link(wheel, root / "srv/wheels" / wheel.name)
    write(root / "srv/debs/Packages", index)
    write(root / "etc/apt/sources.list", "deb [trusted=yes] file:/srv/debs ./\n")
    write(root / "etc/pip.conf", _PIP_CONF)
