"""Fixtures that every test may use."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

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
        reason = "needs the real recordings: set UWB_POSE_DATA to their folder"
        (pytest.fail if os.environ.get("UWB_POSE_REQUIRE_ALL") else pytest.skip)(reason)
    return Path(folder).resolve()
