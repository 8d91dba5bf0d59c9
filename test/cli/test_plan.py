import re

import pytest
import yaml
from support.command import uwb_pose
from support.room import ANCHORS, TAGS

PNG = b"\x89PNG"


@pytest.fixture
def layout(tmp_path):
    def write(anchors=ANCHORS, name="layout.yaml", tags=TAGS):
        path = tmp_path / name
        path.write_text(yaml.safe_dump({"anchors": anchors, "tags": tags}))
        return path

    return write


def median_position(report):
    return float(re.search(r"position \(cm\) +\S+ +(\S+)", report)[1])


def test_reports_the_errors_each_loss_and_the_spacing(layout, tmp_path):
    done = uwb_pose("plan", "--layout", layout(), "--plot", tmp_path / "plan.png")
    assert (done.returncode, done.stderr) == (0, "")
    assert 2 < median_position(done.stdout) < 2.5
    assert sorted(map(int, re.findall(r"^(\d) .* cm +\+\d+%", done.stdout, re.M))) == list(ANCHORS)
    assert "they are 0.45 m apart" in done.stdout
    assert (tmp_path / "plan.png").read_bytes().startswith(PNG)


def test_takes_the_noise_and_the_area(layout):
    arguments = ("plan", "--layout", layout(), "--area", -20, -20, -10, -10, "--sigma")
    quiet, noisy = (median_position(uwb_pose(*arguments, sigma).stdout) for sigma in (0.05, 0.1))
    assert quiet > 5
    assert noisy == pytest.approx(2 * quiet, rel=0.01)


def test_collinear_anchors_get_a_warning_and_no_promise(layout, tmp_path):
    line = layout({0: [0, 0], 1: [4, 0], 2: [9, 0]})
    done = uwb_pose("plan", "--layout", line, "--plot", tmp_path / "plan.png")
    assert (done.returncode, done.stdout) == (0, "This layout gives no pose.\n")
    assert "collinear" in done.stderr
    assert (tmp_path / "plan.png").read_bytes().startswith(PNG)


def test_never_draws_over_its_layout(layout):
    path = layout(name="layout.svg")
    before = path.read_bytes()
    done = uwb_pose("plan", "--layout", path, "--plot", path)
    assert done.returncode == 1
    assert "also an input" in done.stderr
    assert path.read_bytes() == before


@pytest.mark.parametrize("odometry", [[], ["--odometry"]])
def test_one_tag_gives_a_position_and_with_odometry_a_yaw(layout, tmp_path, odometry):
    path = layout(tags={0: TAGS[0]})
    done = uwb_pose("plan", "--layout", path, *odometry, "--plot", tmp_path / "plan.png")
    assert done.returncode == 0
    assert 3.5 < median_position(done.stdout) < 4.5
    assert ("yaw (deg)" in done.stdout) == bool(odometry)
    assert ("a position and no heading" in done.stderr) != bool(odometry)
    assert "inf" not in done.stdout
