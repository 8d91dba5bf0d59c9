import cmath
import math

import numpy as np
import pytest
from support.room import ANCHORS, TAGS, room

from uwb_pose.api import UwbPoseError, load_calibration
from uwb_pose.calibration.model import Calibration, LinkBias
from uwb_pose.formats.layout.calibration import save_calibration

LINK = "links:\n  - {tag: 0, anchor: 0, offset: 0.1, slope: 0.02, sigma: 0.03}\n"
VERSION_1 = f"""version: 1
{LINK}tag_bearing:
  0: {{cos: [0.01, 0.03], sin: [0.02, -0.04]}}
anchor_bearing:
  0: {{cos: [0.05], sin: [0.06]}}
error_scale: {{position: 1.5, yaw: 1.25}}
layout:
  anchors: {{0: [1, 2, 3]}}
  tags: {{0: [0.5, 0]}}
"""


def load(tmp_path, text):
    (tmp_path / "c.yaml").write_text(text)
    return load_calibration(tmp_path / "c.yaml")


def test_the_plain_form_loads(tmp_path):
    assert load(tmp_path, f"version: 1\n{LINK}") == Calibration({(0, 0): LinkBias(0.1, 0.02, 0.03)})


def test_version_1_means_what_the_manual_says(tmp_path):
    calibration = load(tmp_path, VERSION_1)
    yaw, towards_anchor = 0.4, 1.5
    beta, gamma = towards_anchor - yaw, towards_anchor + math.pi
    expected = 0.01 * math.cos(beta) + 0.02 * math.sin(beta) + 0.03 * math.cos(2 * beta)
    expected += -0.04 * math.sin(2 * beta) + 0.05 * math.cos(gamma) + 0.06 * math.sin(gamma)

    def bias(yaw):
        direction = np.array([cmath.exp(1j * towards_anchor)])
        return calibration.bearing_bias(calibration.layout).at(direction, cmath.exp(1j * yaw))

    assert bias(yaw)[0] == pytest.approx([expected])
    assert bias(yaw)[1] == pytest.approx((bias(yaw + 1e-6)[0] - bias(yaw - 1e-6)[0]) / 2e-6)
    assert (calibration.position_error_scale, calibration.yaw_error_scale) == (1.5, 1.25)


def test_what_is_saved_loads_whole(tmp_path):
    calibration = load(tmp_path, VERSION_1)
    save_calibration(tmp_path / "again.yaml", calibration)
    again = load_calibration(tmp_path / "again.yaml")
    assert again == calibration
    assert (again.layout.anchors, again.layout.tags) == ({0: [1, 2, 3]}, {0: [0.5, 0, 0]})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version: 1", "version: 2", "line 1: version: this release reads version 1"),
        ("sigma: 0.03", "sigma: 0", "sigma: 0 is not between"),
        ("offset: 0.1", "offset: 107", "lengths are in metres"),
        ("slope:", "slop:", "did you mean 'slope'"),
        (LINK, LINK + LINK[7:], "tag 0 to anchor 0 stands twice"),
        ("[0.02, -0.04]", "[0.02]", "cos has 2 values and sin 1"),
    ],
)
def test_a_fault_is_named(tmp_path, old, new, message):
    with pytest.raises(UwbPoseError, match=message):
        load(tmp_path, VERSION_1.replace(old, new))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({}, None),
        ({"anchors": {**ANCHORS, 3: [8.2, 3.5, 2.1]}}, "anchor 3 has moved 0.50 m"),
        ({"anchors": {**ANCHORS, 9: [1, 1]}}, "lacks 3 of the layout's links (tag 0 to anchor 9"),
        ({"tags": {0: TAGS[0], 1: TAGS[1]}}, "tag 2 is not in this one"),
        ({"base_height": 1.0}, "base_height was 0.1"),
    ],
)
def test_another_layout_is_noticed(changes, cause):
    links = {room().link(i): LinkBias(0, 0, 0.03) for i in range(24)}
    problems = Calibration(links, layout=room()).check(room(**changes))
    assert [cause in problem.cause for problem in problems] == ([True] if cause else [])
