"""`pip install` gives a working `uwb-pose`, outside the checkout and with no ROS."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import pytest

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
def clone(made_once):
    if not shutil.which("git"):
        pytest.skip("needs git")
    return made_once("clone", clone_into)


@pytest.fixture
def wheel(clone, made_once):
    def build(folder):
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", clone, cwd=folder)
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


def test_a_command_installed_from_the_wheel_or_from_git_tracks_and_plots(wheel, clone, tmp_path):
    # The environment starts empty, so that a dependency that is not declared is missed.
    run(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    pip, command = tmp_path / "venv/bin/pip", tmp_path / "venv/bin/uwb-pose"
    for source in (wheel, f"git+{clone.as_uri()}"):
        assert not command.exists()
        run(pip, "install", "--no-compile", source, cwd=tmp_path)
        assert_it_tracks_and_plots(command, tmp_path)
        run(pip, "uninstall", "--yes", "uwb_pose", cwd=tmp_path)
        (tmp_path / "plan.png").unlink()


def assert_it_tracks_and_plots(command, tmp_path):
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
