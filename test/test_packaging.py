"""`pip install` gives a working `uwb-pose`, outside the checkout and with no ROS."""

import os
import shutil
import subprocess
import sys
import venv
import zipfile
from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree

import pytest
from packaging.requirements import Requirement

from uwb_pose.formats.layout.file import load_layout
from uwb_pose.simulation.drive import Drive
from uwb_pose.simulation.firmware import Firmware

ROOT = Path(__file__).parents[1]
ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if name not in ("PYTHONPATH", "VIRTUAL_ENV") and not name.startswith("GIT_")
}


def run(*command, cwd):
    done = subprocess.run(
        command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def clone_into(folder):
    """A repository of the files as they are now, committed or not."""
    clone = folder / "uwb_pose"
    made = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "install", "results")
    shutil.copytree(ROOT, clone, ignore=made)
    run("git", "init", cwd=clone)
    run("git", "add", ".", cwd=clone)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    run("git", *author, "commit", "--no-gpg-sign", "--no-verify", "-m", "Test", cwd=clone)
    return clone


@pytest.fixture
def wheel(made_once):
    """What `pip install git+...` builds, and then installs."""
    if not shutil.which("git"):
        pytest.skip("needs git")

    def build(folder):
        source = f"git+{clone_into(folder).as_uri()}"
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", source, cwd=folder)
        (wheel,) = folder.glob("*.whl")
        return wheel

    return made_once("wheel", build)


def test_the_wheel_holds_the_library_alone_at_the_version_of_package_xml(wheel):
    version = ElementTree.parse(ROOT / "package.xml").findtext("version")
    assert wheel.name == f"uwb_pose-{version}-py3-none-any.whl"
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    modules = (path.relative_to(ROOT) for path in (ROOT / "uwb_pose").rglob("*.py"))
    assert held == {str(m) for m in modules if "nodes" not in m.parts} | {"uwb_pose/py.typed"}


def lend(requirements, folder):
    """Link our own copies of packages and of what they require, which spares their unpacking."""
    for needed in map(Requirement, requirements or ()):
        ours = next(iter(metadata.distributions(name=needed.name)), None)
        is_wanted = not needed.marker or needed.marker.evaluate({"extra": ""})
        if is_wanted and ours and ours.read_text("RECORD"):  # or else pip fetches it
            for top in {file.parts[0] for file in ours.files} - {"..", "__pycache__"}:
                if not (folder / top).exists():
                    (folder / top).symlink_to(ours.locate_file(top))
            lend(ours.requires, folder)


def test_the_installed_command_tracks_and_plots(wheel, tmp_path):
    # The environment gets only what the wheel declares, so that any other dependency is missed.
    (built,) = metadata.distributions(path=[str(wheel)])
    lent, folder = tmp_path / "lent", tmp_path / "venv"  # apart, so that pip cannot change ours
    lent.mkdir()
    lend(["pip", *built.requires], lent)
    venv.create(folder, symlinks=True, with_pip=not (lent / "pip").exists())
    (next(folder.glob("lib/*/site-packages")) / "lent.pth").write_text(str(lent))
    run(folder / "bin/python", "-m", "pip", "install", "--no-compile", wheel, cwd=tmp_path)
    command = folder / "bin/uwb-pose"
    file = ROOT / "config/layout.yaml"
    layout = load_layout(file)
    firmware = Firmware(layout)
    frames = (firmware.frames(ranges)[0] for ranges in Drive(layout).ranges(2))
    (tmp_path / "drive.bin").write_bytes(b"".join(frames))
    header, *poses = run(command, "track", "drive.bin", "--layout", file, cwd=tmp_path).splitlines()
    assert header.startswith("time,x,y,yaw")
    assert len(poses) >= 95
    run(command, "plan", "--layout", file, "--plot", "plan.png", cwd=tmp_path)
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")
