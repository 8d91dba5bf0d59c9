"""Late data, clocks that disagree and time that jumps back."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.room import TAGS, ranges_along, ranges_at, room, wander

from bench.scenes import Scene
from uwb_pose.api import Tracker
from uwb_pose.batch import Batch
from uwb_pose.motion import Odometry, TurnRate
from uwb_pose.offline.recording import read_runs
from uwb_pose.timeline.batching import Synchronizer
from uwb_pose.timeline.timeline import Restart, Timeline

LAYOUT = room()
BATCH = Batch.of(LAYOUT, ranges_at(LAYOUT, 3, 2, 1))


def cycles(count, layout=LAYOUT):
    return list(ranges_along(layout, wander(100 + np.arange(count) / 50), noise=0.01))


def by_tag(whole, offsets=(0, 0, 0)):
    return [
        replace(ranges.select(ranges.tag == tag), time=ranges.time + offset)
        for ranges in whole
        for tag, offset in enumerate(offsets)
    ]


def track(sent, layout=LAYOUT):
    tracker = Tracker(layout)
    poses = list(tracker.track(sent))
    assert (np.diff([pose.time for pose in poses]) > 0).all()
    return poses, tracker


@pytest.mark.parametrize("offset", [0.3, -0.3, 1e6, -90])
@pytest.mark.parametrize("tag", range(3))
def test_a_tag_on_another_clock_is_named_and_the_others_give_poses(tag, offset):
    poses, tracker = track(by_tag(cycles(60), offset * (np.arange(3) == tag)))
    assert len(poses) == 60
    assert f"clock of tag {tag}" in tracker.why_no_pose()


@pytest.mark.parametrize("offset", [0.03, 0.1, 0.2, -0.1, -0.2])
def test_a_tag_that_is_slightly_off_does_not_stop_the_poses(offset):
    assert len(track(by_tag(cycles(100), (0, offset, 0)))[0]) >= 90


def test_a_tag_comes_back_when_its_clock_agrees():
    whole = cycles(60)
    poses, tracker = track(by_tag(whole[:30], (0, 0.3, 0)) + by_tag(whole[30:]))
    assert (poses[20].ranges, poses[-1].ranges) == (16, 24)
    assert tracker.estimator.timeline.problems == []


@pytest.mark.parametrize("split", [list, by_tag])
@pytest.mark.parametrize("lead", [0.04, 0.2, 0.9, 1e9, -50, math.nan, math.inf])
def test_one_stray_stamp_costs_one_pose_at_most(lead, split):
    sent = split(cycles(80))
    sent[30].time += lead
    assert len(track(sent)[0]) >= 79


@pytest.mark.parametrize("offset", [-0.001, 0.001])
def test_a_slow_tag_beside_a_fast_one_gives_poses_at_its_rate(offset):
    layout = room(tags={0: TAGS[0], 1: TAGS[1]})
    sent = by_tag(cycles(500, layout), (0, offset))
    assert len(track([r for i, r in enumerate(sent) if i % 20 == 1 or i % 2 == 0], layout)[0]) >= 48


@pytest.mark.parametrize("split", [list, by_tag])
@pytest.mark.parametrize("sharing", [2, 5])
def test_cycles_that_share_a_stamp_are_used(split, sharing):
    coarse = [replace(r, time=i // sharing * sharing / 50) for i, r in enumerate(cycles(60))]
    assert [pose.ranges for pose in track(split(coarse))[0]] == [24] * 60


def test_a_frozen_stamp_with_a_silent_tag_is_bounded_and_named():
    tracker = Tracker(LAYOUT)
    for ranges in by_tag([replace(r, time=5.0) for r in cycles(300)], (0, 0)):
        tracker.estimator.push(tracker.corrector.correct(ranges))
    assert "stamp does not advance" in tracker.why_no_pose()
    assert len(tracker.estimator.flush()) < 110


def test_open_cycles_are_bounded_whatever_the_stamps():
    synchronizer, part = Synchronizer(LAYOUT, 0.02), BATCH.select(LAYOUT.link_tag == 0)
    for _ in range(400):
        synchronizer.push(part)
    assert len(synchronizer.flush()) <= 256


def test_calibration_uses_every_cycle_of_a_log_whose_time_jumps_back():
    (once,), twice = (read_runs(LAYOUT, by_tag(cycles(100) * laps)) for laps in (1, 2))
    assert np.ptp(once.readings.time) > 1.7
    assert [run.readings.range.tolist() for run in twice] == [once.readings.range.tolist()] * 2


def test_noise_free_ranges_of_a_standing_robot_give_poses():
    poses, _ = track(ranges_at(LAYOUT, 3, 2, 1, time=i / 50) for i in range(100))
    assert len(poses) == 100
    assert (poses[-1].x, poses[-1].y, poses[-1].yaw) == pytest.approx((3, 2, 1), abs=1e-3)


@pytest.mark.parametrize("split", [list, by_tag])
def test_ranges_alone_are_not_delayed(split):
    timeline, sent = Timeline(LAYOUT), [Batch.of(LAYOUT, r) for r in split(cycles(30))]
    assert [timeline.push(batch) for batch in sent][2:] == [[batch] for batch in sent[2:]]
    assert timeline.patience is None


def drive(seconds=6):
    """Each source at 50 Hz, in order."""
    return [
        item
        for t in (np.arange(50 * seconds) / 50).tolist()
        for item in (replace(BATCH, time=t), Odometry(t + 0.003, t, 0, 0), TurnRate(t + 0.007, 0))
    ]


def through(sent):
    timeline = Timeline(LAYOUT)
    return [out for item in sent for out in timeline.push(item)], timeline


@pytest.mark.parametrize("steady", [0, 0.5, 1])
@pytest.mark.parametrize("late", [Odometry, Batch, (Odometry, TurnRate), object])
def test_late_and_disordered_data_come_out_sorted(late, steady):
    items, rng = drive(), np.random.default_rng(0)
    delays = 0.2 * (steady + (1 - steady) * rng.random(len(items)))
    arrival = [i.time + d * isinstance(i, late) for i, d in zip(items, delays, strict=True)]
    out, timeline = through([items[i] for i in np.argsort(arrival)])
    assert out[-1].time > 5.7
    # Before a source is first heard, nothing waits for it.
    assert [i for i in out + timeline.flush() if i.time > 0.3] == [i for i in items if i.time > 0.3]
    assert timeline.problems == []


@pytest.mark.parametrize("delay", [0, 0.03])
@pytest.mark.parametrize("late", [Odometry, TurnRate, Batch])
def test_nothing_waits_for_sources_that_have_shown_to_be_prompt(late, delay):
    timeline = Timeline(LAYOUT)
    sent = sorted(drive(8), key=lambda item: item.time + delay * isinstance(item, late))
    assert [timeline.push(item) for item in sent][-300:] == [[item] for item in sent[-300:]]
    assert timeline.patience is None


def test_odometry_that_is_not_waited_for_still_keeps_its_own_order():
    out, timeline = through([*drive(), Odometry(5.97, 0, 0, 0)])
    assert (np.diff([item.time for item in out if isinstance(item, Odometry)]) > 0).all()
    assert timeline.dropped == {"late": 1}


@pytest.mark.parametrize("silent", [Odometry, Batch])
def test_a_source_that_stops_is_not_waited_for_and_rejoins(silent):
    items = [i for i in drive() if not (isinstance(i, silent) and 2 < i.time < 5)]
    assert through([i for i in items if i.time < 4])[0][-1].time > 3.9
    out, timeline = through(items)
    assert out + timeline.flush() == items


@pytest.mark.parametrize("since", [0, 2])
@pytest.mark.parametrize("offset", [1e9, -1e9, 0.5, -0.5])
def test_odometry_on_another_clock_is_named_and_disturbs_nothing(offset, since):
    items = drive()
    wrong = {i for i in items if isinstance(i, Odometry) and i.time > since}
    out, timeline = through([replace(i, time=i.time + offset) if i in wrong else i for i in items])
    assert out + timeline.flush() == [i for i in items if i not in wrong]
    assert ["clock of the odometry" in problem.cause for problem in timeline.problems] == [True]


@pytest.mark.parametrize("start", [1, 4])
def test_odometry_that_starts_before_the_ranges_is_no_fault(start):
    items = [i for i in drive() if i.time >= start or not isinstance(i, Batch)]
    out, timeline = through(items)
    assert not timeline.dropped
    assert next(i for i in out if isinstance(i, Odometry)).time < start


def test_odometry_that_ends_long_before_the_ranges_is_on_another_clock():
    early = [replace(i, time=i.time - 1e6) for i in drive() if isinstance(i, Odometry)]
    _, timeline = through([*early, BATCH, replace(BATCH, time=0.02)])
    assert "clock of the odometry" in timeline.problems[0].cause


def test_a_looping_bag_restarts_once_and_loses_nothing():
    items = drive(3)
    out, timeline = through(items * 2)
    assert out + timeline.flush() == [*items, Restart(0.0), *items]


def test_odometry_with_a_frozen_stamp_takes_bounded_memory():
    _, timeline = through([BATCH, *[Odometry(0.1, 0, 0, 0)] * 6000])
    assert len(timeline.flush()) <= 4096


@pytest.mark.parametrize("tags", [1, 2])
def test_not_waiting_for_odometry_costs_no_accuracy(tags):
    scene = Scene(tags=tags, duration=12, rate=10, drive="stop and go")
    figures = []
    for delay in (0.0, 0.045):
        sent = [*scene.odometry, *scene.ranges]
        sent.sort(key=lambda it: it.time + delay * isinstance(it, Odometry))
        figures.append(scene.figures(Tracker(scene.layout, odometry=True).track(sent), 4))
    for name in ("mean_cm", "mean_deg"):
        assert figures[1][name] < 1.1 * figures[0][name]
