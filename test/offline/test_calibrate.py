"""Fits to a simulated radio whose biases are known, judged on a drive that they never saw."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.drives import CORNERS, DIAGONAL, ONE_TAG, Radio, odometry, roam
from support.room import ANCHORS, ranges_along, room, wander

from bench import offline
from bench.scenes import Scene
from uwb_pose.analysis.scoring import compare, score
from uwb_pose.api import Layout, Ranges, Tracker, Trajectory, UwbPoseError
from uwb_pose.offline import first_path, terms
from uwb_pose.offline.calibrate import references
from uwb_pose.offline.calibrate.checks import Coverage, check_anchors, check_fit
from uwb_pose.offline.calibrate.fit import fit_free_poses, fit_known_poses
from uwb_pose.offline.calibrate.regression import Regression
from uwb_pose.offline.motion_factors import MotionFactors
from uwb_pose.offline.points import Points
from uwb_pose.offline.recording import join, read_runs
from uwb_pose.offline.unknowns import places_of

LAYOUT = room()
DRIVE = wander(np.arange(0, 80, 0.4), speed=0.95)
OTHER_DRIVE = wander(np.arange(40, 80, 0.25), speed=-0.9)
OFFSET = np.random.default_rng(1).normal(0.2, 0.05, 24)
SLOPE = 0.02


def radio(path, *, pattern=0.05, real=LAYOUT, error=lambda ranges: 0.0, noise=0.03):
    """Ranges with an offset, a slope, and a pattern around each tag that reads as a yaw offset."""
    for ranges, x, y, yaw in zip(
        ranges_along(real, path, noise=noise), path.x, path.y, path.yaw, strict=True
    ):
        bearing = np.angle(real.links.anchor - complex(x, y)) - yaw
        bias = pattern * (
            0.6 * np.sin(bearing - np.angle(real.links.tag)) + np.cos(2 * bearing + ranges.tag)
        )
        measured = ranges.range * (1 + SLOPE) + OFFSET + bias + error(ranges)
        yield Ranges(ranges.time, ranges.tag, ranges.anchor, measured)


@cache
def recorded(**faults):
    return read_runs(LAYOUT, radio(DRIVE, **faults))


def along(truth=DRIVE, **faults):
    return references.along_path(recorded(**faults), truth)


def spots(*places, **faults):
    time = np.arange(8) / 5
    poses = [(x, y, yaw) for x, y in places for yaw in np.radians(range(0, 360, 60))]
    paths = (Trajectory(time, *np.outer(pose, 1 + 0 * time)) for pose in poses)
    logs = [join(read_runs(LAYOUT, radio(path, **faults))) for path in paths]
    return references.parked(list(zip(logs, poses, strict=True)))


def trilaterated(layout, recording):
    """A first guess that is quicker than the tracker's."""
    points = Points(layout, recording.readings)
    return points.path(points.locate(places_of(layout)), recording)


def guessed(path=DRIVE, **faults):
    recording = join(read_runs(LAYOUT, radio(path, **faults)))
    return references.guessed(trilaterated(LAYOUT, recording), recording)


def fitted(samples, motion=None):
    """The fit alone. Its trial in the tracker takes far longer, and other tests have one."""
    fit = Regression(LAYOUT, samples, motion)
    return fit.fit(fit.choose(terms.FULL_MODEL))


def without_truth(path):
    samples = guessed(path)
    return fitted(samples, MotionFactors(samples.recording, samples.knots, rolls=True))


def judged(calibration):
    poses = Tracker(LAYOUT, calibration).track(radio(OTHER_DRIVE))
    return score(compare(Trajectory.from_poses(poses), OTHER_DRIVE))


def test_a_drive_with_truth_leaves_only_the_noise():
    fit = fit_known_poses(LAYOUT, along(), terms.FULL_MODEL)
    result = judged(fit.calibration)
    assert abs(result["yaw_bias_deg"]) < 0.3
    assert result["mean_cm"] < 1.4
    assert result["position_in_95"] > 0.9
    assert fit.calibration.position_error_scale == 1  # it widens nothing for no reason
    assert 100 * fit.after.position == pytest.approx(result["mean_cm"], rel=0.15)
    assert fit.before.position > fit.after.position
    assert fit.before.yaw > 1.5 * fit.after.yaw
    assert (fit.problems, fit.advice) == ([], [])


def test_terms_that_the_radio_lacks_are_not_fitted():
    fit = Regression(LAYOUT, along(pattern=0), None)
    chosen = fit.choose(terms.FULL_MODEL)
    assert chosen == [terms.COMMON_OFFSET, terms.OFFSETS, terms.SLOPE]
    assert fit.fit(chosen).bearing_bias(LAYOUT) is None


def test_the_linear_model_is_recovered_despite_a_blocked_anchor_and_outliers():
    noise = np.linspace(0.02, 0.05, 24)
    rng = np.random.default_rng(2)

    def error(ranges):
        blocked = 1.0 * (ranges.anchor == 3) * (20 < ranges.time < 41)
        outliers = 2.0 * (np.random.default_rng(int(8 * ranges.time)).random(24) < 0.1)
        return blocked + outliers + rng.normal(0, noise)

    path = wander(np.arange(0, 80, 0.125), speed=0.95)
    ranges = radio(path, pattern=0, noise=1e-9, error=error)
    fit = Regression(LAYOUT, references.along_path(read_runs(LAYOUT, ranges), path), None)
    offset, slope, sigma = fit.fit(fit.choose(terms.LINEAR_MODEL)).linear(LAYOUT)
    assert offset == pytest.approx(OFFSET, abs=0.01)
    assert slope == pytest.approx(SLOPE, abs=0.002)
    assert sigma == pytest.approx(noise, rel=0.1)


def test_a_few_parking_spots_do_nearly_as_well():
    result = judged(fitted(spots((2, 2), (6, 2), (4, 4.5))))
    assert result["mean_cm"] < 1.7
    assert abs(result["yaw_bias_deg"]) < 0.5


def test_one_parking_site_fits_nothing_of_place_and_asks_for_more():
    fit = fit_known_poses(LAYOUT, spots((2, 2)), terms.FULL_MODEL)
    assert not {terms.ANCHOR_BEARING, terms.LINK_SLOPES} & set(fit.terms)
    result = judged(fit.calibration)
    assert result["position_in_95"] > 0.9  # in the rest of the room, which it never saw
    assert fit.calibration.position_error_scale > 2
    assert "from one place" in fit.advice[0]
    assert [problem.code for problem in fit.problems] == ["gain_unproven"]


def test_a_drive_alone_takes_the_yaw_from_the_direction_of_travel_even_backwards():
    result = judged(without_truth(replace(DRIVE, yaw=DRIVE.yaw + np.pi)))
    assert abs(result["yaw_bias_deg"]) < 1
    assert result["mean_cm"] < 2.5


@pytest.mark.parametrize("sideways", [False, True])
def test_a_robot_that_moves_sideways_gets_no_yaw_from_it(sideways):
    path = roam(30, rate=3, speed=1.2)
    fit = small_kit(DIAGONAL, replace(path, yaw=path.time / 7), sideways=sideways)
    assert fit.yaw_offset is None
    assert ["--sideways" in problem.fix for problem in fit.problems] == [True] * (not sideways)


def test_a_base_ahead_of_the_axle_does_not_tilt_the_yaw():
    axle = roam(60, rate=3, size=2.5 + 1.8j, speed=0.9)
    base = replace(axle, x=axle.x + 0.3 * np.cos(axle.yaw), y=axle.y + 0.3 * np.sin(axle.yaw))
    assert abs(judged(without_truth(base))["yaw_bias_deg"]) < 1


def small_kit(tags, path, *, wheels=False, sideways=False):
    layout = Layout(CORNERS, tags)
    ranges = Radio(slope=0.03).ranges(layout, path)
    recording = join(read_runs(layout, ranges, odometry(path) if wheels else ()))
    samples = references.guessed(trilaterated(layout, recording), recording)
    return fit_free_poses(layout, samples, terms.FULL_MODEL, sideways=sideways)


def test_one_tag_needs_odometry():
    path = roam(40, rate=3, speed=1.0)
    biases = small_kit(ONE_TAG, path, wheels=True).calibration.links.values()
    assert np.mean([it.offset + 5 * it.slope for it in biases]) == pytest.approx(0.3, abs=0.04)
    with pytest.raises(UwbPoseError, match="with one tag give --odometry"):
        small_kit(ONE_TAG, path)


def test_a_drive_in_a_furnished_room_is_calibrated():
    whole = 0
    for scene in (Scene(walls=2, duration=40, rate=3, pattern=0, seed=seed) for seed in range(4)):
        layout, recording = scene.layout, offline.simulated(scene).recording
        samples = references.guessed(*first_path.tracked(layout, None, recording))
        if scene.seed:  # one trial in the tracker is enough
            motion = MotionFactors(samples.recording, samples.knots, rolls=True)
            fit = Regression(layout, samples, motion)
            check_fit(fit, Coverage(layout, samples.path), referenced=False)
            calibration = fit.fit(fit.choose(terms.FULL_MODEL))
        else:
            calibration = fit_free_poses(layout, samples, terms.FULL_MODEL, sideways=False)[0]
        biases = np.array([it.offset + 5 * it.slope for it in calibration.links.values()])
        assert biases == pytest.approx(scene.offset + 5 * scene.slope, abs=0.1)
        whole += len(biases) == 8
    assert whole >= 3, "several blocked paths can pass for one misplaced anchor"


def test_a_drive_in_one_corner_warns_that_it_may_not_help():
    fit = small_kit(DIAGONAL, roam(25, rate=3, centre=2 + 2j, size=1 + 0.8j))
    assert "gain_unproven" in [problem.code for problem in fit.problems]


def test_poses_that_are_missing_are_the_first_advice():
    # Far outside its anchors, a robot has no position that is certain enough.
    layout = Layout({i: [x / 4, y / 4, z] for i, (x, y, z) in CORNERS.items()}, DIAGONAL)
    path = roam(60, rate=3, centre=14 + 1j, size=14 + 3j, speed=1.5)
    samples = references.along_path(read_runs(layout, Radio().ranges(layout, path)), path)
    fit = fit_known_poses(layout, samples, terms.LINEAR_MODEL)
    assert fit.after.share < 0.9
    assert f"a pose only {fit.after.share:.0%} of the time: uncertain" in fit.advice[0]


def test_a_robot_that_stands_still_needs_its_pose():
    with pytest.raises(UwbPoseError, match="hardly moves"):
        small_kit(DIAGONAL, wander(np.arange(100) / 10, speed=0))


@pytest.mark.parametrize(
    ("samples", "shift"),
    [
        (along, (0.5, 0)),
        (guessed, (0, -0.6)),
        (lambda **f: spots((2, 2), (6, 2), (4, 4.5), **f), (0.5, 0)),
    ],
)
def test_a_wrongly_surveyed_anchor_is_named(samples, shift):
    made = samples(real=room(anchors={**ANCHORS, 3: np.add(ANCHORS[3], (*shift, 0))}))
    motion = MotionFactors(made.recording, made.knots, rolls=True) if samples is guessed else None
    problems = check_anchors(Regression(LAYOUT, made, motion))
    assert [problem.cause.split(" seems")[0] for problem in problems] == ["anchor 3"]


@pytest.mark.parametrize(
    "truth",
    [
        replace(DRIVE, x=DRIVE.y, y=-DRIVE.x),
        replace(DRIVE, x=DRIVE.x + 0.5),
        replace(DRIVE, time=DRIVE.time + 1),
        replace(DRIVE, x=1.2 * DRIVE.x, y=1.2 * DRIVE.y),
    ],
    ids=["turned", "shifted", "late", "stretched"],
)
def test_a_wrong_reference_is_refused(truth):
    with pytest.raises(UwbPoseError, match="in its frame"):
        fit_known_poses(LAYOUT, along(truth), terms.FULL_MODEL)
