"""Fixtures that every test may use."""

import fcntl
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("support")
pytest_plugins = ["support.skips"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings and frames, which is not ours to ship."""
    folder = os.environ.get("UWB_POSE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the real recordings: set UWB_POSE_DATA to their folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """`made_once(name, make)` gives the path that `make(folder)` returned, to whichever worker.

    Only the first to ask for a name makes it. Nobody may change it afterwards.
    """
    shared = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        shared = shared.parent

    def once(name, make):
        folder, made = shared / name, shared / f"{name}.made"
        with (shared / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not made.exists():
                folder.mkdir(exist_ok=True)
                made.symlink_to(make(folder))
        return made.resolve()

    return once


@pytest.fixture(scope="session")
def mid_calibration(data, made_once):
    """The file that `uwb-pose calibrate` fits on room/mid with its truth."""
    from support.accuracy import calibrate_room

    drive = (data / "room/mid.csv", "--truth", data / "room/mid_truth.tum")
    return made_once("mid_calibration", lambda folder: calibrate_room(data, folder, *drive))
