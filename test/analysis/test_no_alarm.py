"""Healthy set-ups, which the doctor must leave alone."""

from itertools import islice

import numpy as np
import pytest
from support.device import corrupt
from support.examination import Bench, beyond_four, drive, without
from support.room import ANCHORS, TAGS, room

from uwb_pose.formats.layout.calibration import load_calibration
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.formats.ranges.files import read_ranges
from uwb_pose.simulation.firmware import FRAMES


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


@pytest.mark.parametrize("speed", [0, 1])
@pytest.mark.parametrize("anchors", [range(8), (0, 1, 2, 4, 5, 6), (0, 1, 2, 4, 6)])
def test_node_frame4_with_more_than_four_anchors_is_healthy(bench, anchors, speed):
    layout = room(anchors={i: ANCHORS[i] for i in anchors})
    bench.examine(drive(layout, 8, speed=speed), real=layout, frame="node_frame4")
    assert bench.ever == set()


@pytest.mark.parametrize("frame", ["node_frame4", "anchor_frame0"])
def test_anchors_left_out_or_held_for_being_far_get_a_note_and_no_blame(bench, frame):
    bench.examine(without(lambda ranges: beyond_four(ranges) & (ranges.time > 1)), frame=frame)
    assert bench.ever == set()
    report = "\n".join(bench.examination.lines(1000))
    assert "not in nearest four" in report
    assert "note: only each tag's nearest four anchors are reported" in report


@pytest.mark.parametrize("frame", ["node_frame3", "node_frame4"])
@pytest.mark.parametrize("speed", [0, 0.5])
@pytest.mark.parametrize("anchors", [(0, 2, 5), (0, 2, 4, 6), range(8)])
def test_one_tag_is_healthy_and_gives_a_position(bench, anchors, speed, frame):
    layout = room(anchors={i: ANCHORS[i] for i in anchors}, tags={0: TAGS[0]})
    bench.examine(drive(layout, speed=speed), real=layout, frame=frame)
    assert bench.ever == set()
    report = "\n".join(bench.examination.lines(1000))
    assert "\nposition: x " in report
    assert "note: one tag gives a position, and a heading only with odometry" in report


HEALTHY = {
    "noisy": (room(), {"rate": 25, "noise": 0.15, "bias": 0.1, "outliers": 0.03, "dropouts": 0.2}),
    "parked and quiet": (room(), {"speed": 0, "noise": 0.01}),
    "two tags": (room(tags={0: TAGS[0], 1: TAGS[1]}), {}),
    "four anchors": (room(anchors={i: ANCHORS[i] for i in (0, 2, 4, 6)}), {}),
    "small kit": (
        room(anchors={i: ANCHORS[i] for i in (0, 2, 4, 6)}, tags={0: TAGS[0], 1: TAGS[1]}),
        {},
    ),
    "swapped": (room(swap_roles=True), {}),
    "slow": (room(), {"rate": 5}),
}


@pytest.mark.parametrize("name", HEALTHY)
@pytest.mark.parametrize("frame", ["anchor_frame0", "node_frame3"])
def test_a_healthy_set_up_raises_no_alarm(bench, name, frame):
    layout, settings = HEALTHY[name]
    bench.examine(drive(layout, 8, **settings), real=layout, frame=frame)
    assert bench.ever == set()
    assert bench.examination.lines(80)[-1].startswith("pose: x ")


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("layout", ["real", None])
def test_a_little_corruption_raises_no_alarm(bench, frame, layout):
    # One byte in 1,000 spoils a fifth of the long Node_Frame2, which does deserve the alarm.
    rng, share = np.random.default_rng(0), 5e-4 if frame == "node_frame2" else 1e-3
    options = {"frame": frame, "layout": layout, "distort": lambda data: corrupt(data, rng, share)}
    bench.examine(drive(rate=25), **options)
    assert bench.ever == set()


def test_another_robots_tags_raise_no_alarm(bench):
    bench.examine(real=room(tags=TAGS | {7: [1, 1], 8: [1, 2]}), layout=room())
    assert bench.ever == set()


@pytest.mark.parametrize(
    ("name", "calibrated"), [("mid.csv", False), ("fast.csv", True), ("static", False)]
)
def test_a_real_recording_raises_no_alarm(bench, data, name, calibrated):
    folder = data / "room"
    layout = load_layout(folder / "layout.yaml")
    calibration = load_calibration(folder / "published_calibration.yaml") if calibrated else None
    path = folder / name if name != "static" else folder / name / "site1_000.csv"
    batches = islice(read_ranges(path, layout), 1000)
    bench.examine(batches, real=layout, frame="anchor_frame0", calibration=calibration)
    assert bench.ever == set()
