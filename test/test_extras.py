import sys

import pytest

from uwb_pose.errors import UwbPoseError
from uwb_pose.extras import require


def test_a_missing_extra_is_named_with_its_fix(monkeypatch):
    monkeypatch.setitem(sys.modules, "rosbags.rosbag2", None)
    with pytest.raises(UwbPoseError, match=r"'bags' extra.*pip install rosbags$"):
        require("rosbags.rosbag2", "bags")
