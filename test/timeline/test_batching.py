"""Batching, seen through the estimator."""

from dataclasses import replace

import numpy as np
import pytest
from support.room import ranges_along, ranges_at, room, wander

from uwb_pose.analysis.scoring import compare
from uwb_pose.calibration.model import Calibration, LinkBias
from uwb_pose.pose import Pose, Trajectory
from uwb_pose.tracking.estimator import Estimator, EstimatorSettings

LAYOUT = room()
CYCLES = 60
EXACT = Calibration({LAYOUT.link(i): LinkBias(0, 0, 0.001) for i in range(LAYOUT.link_count)})


def messages(rate, groups, phases, speed=0.5):
    """Each group of links as a message of its own, `phases` of a period into each cycle."""
    sent = []
    for rows, phase in zip(groups, phases, strict=True):
        path = wander((np.arange(CYCLES) + phase) / rate, speed)
        sent += [ranges.select(rows) for ranges in ranges_along(LAYOUT, path, noise=0.001)]
    return sorted(sent, key=lambda ranges: ranges.time)


def by_tag(rate, phases=(0, 0, 0), speed=0.5):
    return messages(rate, [LAYOUT.link_tag == tag for tag in range(3)], phases, speed)


def run(sent, settings=None):
    """Return the poses that each message brought."""
    estimator = Estimator(LAYOUT, EXACT, settings)
    return [[pose for pose in estimator.push(r) if isinstance(pose, Pose)] for r in sent]


def at(rate):
    """The tracker costs most, and has no part in batching: the usual rates cover it."""
    return EstimatorSettings(robust=rate in (20, 50))


def flat(brought):
    return [pose for poses in brought for pose in poses]


@pytest.mark.parametrize("rate", [1, 10, 50, 200])
@pytest.mark.parametrize("phases", [(0, 0, 0), (0, 0.05, 0.1), (0, 0.33, 0.66)])
def test_a_batch_closes_with_its_last_tag(rate, phases):
    brought = run(by_tag(rate, phases, speed=0.1), at(rate))
    assert [len(poses) for poses in brought[6:]] == [0, 0, 1] * (CYCLES - 2)
    assert {pose.ranges for pose in flat(brought[6:])} == {24}


def test_motion_between_the_tags_turns_does_not_read_as_yaw():
    poses = flat(run(by_tag(5, (0, 0.33, 0.66), speed=1.0)))[2:]
    errors = compare(Trajectory.from_poses(poses), wander(np.arange(0, 13, 0.01), 1.0))
    assert errors.cm.max() < 1
    assert np.abs(errors.deg).max() < 1.5  # 13 cm apart in time would be tens of degrees


@pytest.mark.parametrize("rate", [1, 20, 200])
@pytest.mark.parametrize("spread", [0, 0.3, 1])
def test_a_radio_may_send_one_range_at_a_time(rate, spread):
    groups = np.arange(24)[:, None]
    brought = run(messages(rate, groups, spread * np.arange(24) / 24, speed=0.1), at(rate))
    assert [len(poses) for poses in brought[48:]] == ([0] * 23 + [1]) * (CYCLES - 2)
    assert {pose.ranges for pose in flat(brought[48:])} == {24}


@pytest.mark.parametrize("rate", [1, 50, 200])
def test_a_silent_tag_is_soon_not_waited_for_and_rejoins(rate):
    sent = [
        r for r in by_tag(rate, speed=0.1) if r.tag[0] != 1 or not 10 <= round(r.time * rate) < 40
    ]
    brought = run(sent, EstimatorSettings(robust=False))  # so that every batch shows
    assert [pose.ranges for pose in flat(brought)][:40] == [24] * 10 + [16] * 30
    assert [pose.ranges for pose in flat(brought)][41:] == [24] * 19
    prompt = [
        pose.time
        for r, poses in zip(sent, brought, strict=True)
        for pose in poses
        if pose.time == r.time
    ]
    assert {cycle / rate for cycle in range(20, 40)} <= set(prompt)


@pytest.mark.parametrize("rate", [1, 100])
def test_a_missing_frame_is_awaited_only_for_the_deadline(rate):
    estimator = Estimator(LAYOUT)
    for ranges in by_tag(rate)[:32]:
        estimator.push(ranges)
    assert estimator.patience == pytest.approx(0.02, abs=1e-6)
    assert [pose.ranges for pose in estimator.flush()] == [16]
    assert estimator.patience is None


def test_starting_in_mid_cycle_does_not_pair_two_cycles_for_good():
    sent = by_tag(20)[1:]
    assert [len(poses) for poses in run(sent)[-30:]] == [0, 0, 1] * 10


def test_one_port_may_deliver_a_cycle_ahead_of_the_others():
    sent = sorted(by_tag(100), key=lambda r: r.time + 0.015 * (r.tag[0] == 2))
    assert [pose.ranges for pose in flat(run(sent))[2:]] == [24] * (CYCLES - 2)


def test_a_tags_frame_with_a_range_missing_is_not_waited_on():
    sent = [
        ranges.select(np.arange(1, 8)) if i == 31 else ranges for i, ranges in enumerate(by_tag(50))
    ]
    assert [pose.ranges for pose in run(sent)[32]] == [23]


def test_late_ranges_are_dropped_and_a_jump_back_starts_afresh():
    estimator, ranges = Estimator(LAYOUT), ranges_at(LAYOUT, 3, 2, 1)
    stamps = [100.0, 100.1, 100.2, 100.3, 100.2, 100.4, 7.0, 7.1]
    poses = flat(estimator.push(replace(ranges, time=time)) for time in stamps)
    assert [pose.time for pose in poses] == [100.0, 100.1, 100.2, 100.3, 100.4, 7.0, 7.1]
    assert estimator.refused == {"late": 1}
