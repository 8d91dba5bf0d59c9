"""Faults of the robot and of its own sensors: the poses go on, and the fault is named."""

from dataclasses import replace

import numpy as np
import pytest
from support.room import room

from bench.scenes import Scene, seen_from
from uwb_pose.api import EstimatorSettings, Odometry, Pose, Tracker, Trajectory
from uwb_pose.simulation.drive import Drive, DriveSettings
from uwb_pose.timeline.merging import merged

AT = 8.0  # s
TWO, ONE = Scene(duration=16), Scene(duration=16, tags=1)
both = pytest.mark.parametrize("scene", [TWO, ONE], ids=["two tags", "one tag"])


def assert_recovered(scene, estimates, since):
    time, error = scene.position_errors([e for e in estimates if e.time > since])
    assert np.diff(time, prepend=since, append=scene.duration).max() < 0.2
    assert error.max() < 0.42
    if scene.tags == 2:
        assert all(isinstance(e, Pose) for e in estimates if e.time > since)
        assert scene.figures(estimates, since)["wrong_yaw"] == 0


def split(odometry):
    return [o for o in odometry if o.time < AT], [o for o in odometry if o.time >= AT]


@both
@pytest.mark.parametrize("with_odometry", [True, False])
def test_it_recovers_within_two_seconds_from_being_kidnapped(scene, with_odometry):
    ranges, odometry, there = scene.kidnapped(AT)
    estimates, _ = scene.track(ranges, odometry=odometry if with_odometry else (), filter=True)
    assert_recovered(there, estimates, AT + 2)


@pytest.mark.parametrize("seed", range(4))
def test_a_robot_that_is_set_down_among_other_anchors_is_found_while_it_stands(seed):
    """Its radio reports the nearest four, and with no drive a bent bias would stay for good."""
    truth = (Odometry(t, 2.0 if t < 2 else 6.0, 2.0, 1.0) for t in np.arange(0, 5, 0.05).tolist())
    source = Drive(room(), DriveSettings(rate=20, seed=seed)).ranges_along(truth)
    nearest = (
        r.select(np.isin(r.anchor, (0, 1, 6, 7) if r.time < 2 else range(1, 5))) for r in source
    )
    *_, pose = Tracker(room(), estimator=EstimatorSettings(filter=True)).track(nearest)
    assert (pose.time, pose.x, pose.y) == pytest.approx((5, 6, 2), abs=0.1)


@both
def test_wheels_that_spin_for_a_metre_do_no_harm(scene):
    time, x, y, yaw = np.array([(o.time, o.x, o.y, o.yaw) for o in scene.odometry]).T
    place = x + 1j * y + np.cumsum((abs(time - AT) < 0.5) * 0.04 * np.exp(1j * yaw))
    slipping = [Odometry(*row) for row in np.c_[time, place.real, place.imag, yaw].tolist()]
    estimates, tracker = scene.track(odometry=slipping)
    assert_recovered(scene, estimates, AT + 0.5)
    assert tracker.problems() == []


@both
def test_odometry_that_resets_to_zero_is_no_motion(scene):
    before, after = split(scene.odometry)
    reset, _ = scene.track(odometry=before + seen_from(after, Odometry(0, 0, 0, 0)))
    assert (
        scene.figures(reset, AT)["max_cm"]
        < scene.figures(scene.track(odometry=True)[0], AT)["max_cm"] + 3
    )


def test_a_spike_of_the_gyro_is_no_turn():
    spiked = [replace(g, yaw_rate=1000.0) if i == 400 else g for i, g in enumerate(TWO.gyro)]
    assert TWO.figures(TWO.track(gyro=spiked)[0], AT - 1)["max_deg"] < 12


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda o: o if o.time < AT else None, "the odometry has stopped"),
        (lambda o: replace(o, x=-o.x, y=-o.y), "odometry's speed has the wrong sign"),
        (lambda o: replace(o, x=1.0, y=2.0), "odometry's speed contradicts the ranges"),
        (lambda o: replace(o, time=o.time - 1000), "the clock of the odometry"),
        (lambda o: replace(o, time=o.time + 5), "the odometry"),
    ],
    ids=["stops", "backwards", "frozen", "behind", "ahead"],
)
def test_faulty_odometry_is_named_and_the_poses_go_on(spoil, named):
    tracker, estimates, said = Tracker(TWO.layout, odometry=True), [], set()
    arriving = (m if hasattr(m, "range") else spoil(m) for m in merged(TWO.ranges, TWO.odometry))
    for estimate in tracker.locate(filter(None, arriving)):
        estimates.append(estimate)
        said.update(tracker.problems() if len(estimates) % 10 == 0 else ())
    assert any(named in problem for problem in said), said
    assert_recovered(TWO, estimates, 3)


def test_an_upside_down_gyro_is_named():
    estimates, tracker = TWO.track(gyro=[replace(g, yaw_rate=-g.yaw_rate) for g in TWO.gyro])
    assert "gyro's turn rate has the wrong sign" in tracker.problems()[0]
    assert_recovered(TWO, estimates, 6)


@pytest.mark.parametrize(("scene", "since"), [(ONE, 8), (TWO, 13)], ids=["one tag", "two tags"])
def test_mirrored_odometry_is_named_and_leaves_the_position(scene, since):
    mirrored = [replace(o, y=-o.y, yaw=-o.yaw) for o in scene.odometry]
    estimates, tracker = scene.track(odometry=mirrored)
    assert "odometry's turn rate has the wrong sign" in tracker.problems()[0]
    assert scene.position_errors(estimates)[1].max() < 0.5
    assert_recovered(scene, estimates, since)


def test_a_sensor_that_never_comes_is_named():
    tracker = Tracker(TWO.layout, gyro=True)
    assert len(list(tracker.track(TWO.ranges[:150]))) > 145
    assert tracker.problems()[0].startswith("no gyro arrives")


def test_motion_that_is_late_and_out_of_order_gives_the_same_poses():
    rng, scene = np.random.default_rng(0), Scene(duration=6)
    ordered = Trajectory.from_poses(scene.track(odometry=True, gyro=True)[0])
    arriving = [(r.time, r) for r in scene.ranges]
    arriving += [(m.time + rng.uniform(0, 0.2), m) for m in scene.odometry + scene.gyro]
    tracker = Tracker(scene.layout, odometry=True, gyro=True)
    late = Trajectory.from_poses(tracker.track(m for _, m in sorted(arriving, key=lambda a: a[0])))
    assert len(late) > 0.95 * len(ordered)
    time = np.arange(2, 5.5, 0.1)
    assert np.abs(late.at(time).x - ordered.at(time).x).max() < 0.02


@pytest.mark.parametrize("seed", range(4))
def test_ranges_that_a_stalled_host_stamped_late_do_no_more_harm_than_their_loss(seed):
    scene = Scene(duration=7, rate=100, speed=1.0, correlated=0.01, seed=seed)
    stalled = [
        replace(r, time=6.25 + (r.time - 6) / 25) if 6 <= r.time < 6.26 else r for r in scene.ranges
    ]
    lost = [r for r in scene.ranges if not 6 <= r.time < 6.26]
    worst = [scene.figures(scene.track(r, filter=True)[0], 6.24)["max_cm"] for r in (stalled, lost)]
    assert worst[0] < worst[1] + 1


def test_ranges_stamped_an_instant_after_the_odometry_throw_no_pose_off():
    """A simulator's stamps agree but for rounding, and a jump makes an update of that length."""
    scene = Scene(duration=6)
    ranges = [
        replace(r, time=r.time + 1e-13, range=r.range + (r.anchor == 2) * (r.time % 2 > 1))
        for r in scene.ranges
    ]
    assert scene.figures(scene.track(ranges, odometry=True)[0], 0.5)["max_cm"] < 30
