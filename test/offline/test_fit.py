"""Fits to a simulated radio whose biases are known, judged on a drive that they never saw."""

from dataclasses import replace

import numpy as np
import pytest
from support.room import ANCHORS, ranges_along, room, wander

from uwb_pose.analysis.scoring import compare, score
from uwb_pose.api import Ranges, Tracker, Trajectory, UwbPoseError
from uwb_pose.offline import references, terms
from uwb_pose.offline.fit import fit_free_poses, fit_known_poses
from uwb_pose.offline.heading import yaw_offset
from uwb_pose.offline.samples import collect

LAYOUT = room()
DRIVE = wander(np.arange(0, 150, 0.125))
OTHER_DRIVE = wander(np.arange(40, 90, 0.125), speed=-0.9)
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


def with_truth(model=terms.FULL_MODEL, **faults):
    samples = references.along_path(collect(LAYOUT, radio(DRIVE, **faults)), DRIVE)
    return fit_known_poses(LAYOUT, samples, model)


def parked_at(*places, **faults):
    time = np.arange(60) / 20
    spots = [(x, y, yaw) for x, y in places for yaw in np.radians(range(0, 360, 60))]
    logs = [
        (collect(LAYOUT, radio(Trajectory(time, *np.outer(spot, 1 + 0 * time)), **faults)), spot)
        for spot in spots
    ]
    return fit_known_poses(LAYOUT, references.parked(logs), terms.FULL_MODEL)


def without_truth(path=DRIVE, *, sideways=False, **faults):
    samples = references.uncalibrated(LAYOUT, collect(LAYOUT, radio(path, **faults)))
    return fit_free_poses(LAYOUT, samples, terms.FULL_MODEL, sideways=sideways)


def judged(calibration):
    poses = Tracker(LAYOUT, calibration).track(radio(OTHER_DRIVE))
    return score(compare(Trajectory.from_poses(poses), OTHER_DRIVE))


def test_a_drive_with_truth_leaves_only_the_noise():
    fit = with_truth()
    result = judged(fit.calibration)
    assert abs(judged(None)["yaw_bias_deg"]) > 4
    assert abs(result["yaw_bias_deg"]) < 0.3
    assert result["mean_cm"] < 1.4
    assert 0.9 < result["position_in_95"] < 0.99
    assert 100 * fit.after.position == pytest.approx(result["mean_cm"], rel=0.15)
    assert fit.before.position > 2 * fit.after.position
    assert (fit.problems, fit.advice) == ([], [])


def test_terms_that_the_radio_lacks_are_not_fitted():
    fit = with_truth(pattern=0)
    assert fit.terms == [terms.OFFSETS, terms.SLOPE]
    assert fit.calibration.bearing_bias(LAYOUT) is None


@pytest.mark.parametrize(
    "error",
    [
        lambda ranges: 0.0,
        lambda ranges: 1.0 * (ranges.anchor == 3) * (20 < ranges.time < 60),
        lambda ranges: 2.0 * (np.random.default_rng(int(8 * ranges.time)).random(24) < 0.1),
    ],
)
def test_the_linear_model_is_recovered_despite_outliers(error):
    noise = np.linspace(0.02, 0.05, 24)
    rng = np.random.default_rng(2)
    fit = with_truth(
        terms.LINEAR_MODEL, pattern=0, noise=1e-9, error=lambda r: error(r) + rng.normal(0, noise)
    )
    offset, slope, sigma = fit.calibration.linear(LAYOUT)
    assert offset == pytest.approx(OFFSET, abs=0.01)
    assert slope == pytest.approx(SLOPE, abs=0.002)
    assert sigma == pytest.approx(noise, rel=0.1)


def test_a_few_parking_spots_do_nearly_as_well():
    result = judged(parked_at((2, 2), (6, 2), (4, 4.5)).calibration)
    assert result["mean_cm"] < 1.7
    assert abs(result["yaw_bias_deg"]) < 0.5


def test_one_parking_site_fits_nothing_of_place_and_asks_for_more():
    fit = parked_at((2, 2))
    assert not {terms.ANCHOR_BEARING, terms.LINK_SLOPES} & set(fit.terms)
    assert judged(fit.calibration)["mean_cm"] < judged(None)["mean_cm"]
    assert "from one place" in fit.advice[0]
    assert fit.problems == []


@pytest.mark.parametrize("backwards", [False, True])
def test_a_drive_alone_takes_the_yaw_from_the_direction_of_travel(backwards):
    result = judged(without_truth(replace(DRIVE, yaw=DRIVE.yaw + np.pi * backwards)).calibration)
    assert abs(result["yaw_bias_deg"]) < 1
    assert result["mean_cm"] < 2.5


@pytest.mark.parametrize("sideways", [False, True])
def test_a_robot_that_moves_sideways_gets_no_yaw_from_it(sideways):
    fit = without_truth(replace(DRIVE, yaw=DRIVE.time / 7), sideways=sideways)
    assert fit.yaw_offset is None
    assert ["--sideways" in problem.cure for problem in fit.problems] == [True] * (not sideways)


def test_a_base_ahead_of_the_axle_does_not_tilt_the_yaw_offset():
    time = np.arange(0, 100, 0.05)
    yaw = np.cumsum(0.05 * 0.5 * (time % 20 < 10))  # straights and left turns only
    base = np.cumsum(0.05 * 0.5 * np.exp(1j * yaw)) + 0.4 * np.exp(1j * yaw)
    assert yaw_offset(Trajectory(time, base.real, base.imag, yaw - 0.1)) == pytest.approx(
        0.1, abs=0.005
    )


def test_one_endless_circle_cannot_tell_the_yaw_offset():
    time = np.arange(0, 100, 0.05)
    with pytest.raises(UwbPoseError, match="all one curve"):
        yaw_offset(Trajectory(time, np.cos(time / 2), np.sin(time / 2), time / 2 + np.pi / 2))


def test_a_robot_that_stands_still_needs_its_pose():
    with pytest.raises(UwbPoseError, match="hardly moves"):
        without_truth(wander(np.arange(100) / 10, speed=0))


@pytest.mark.parametrize(
    "fit", [with_truth, without_truth, lambda **f: parked_at((2, 2), (6, 2), (4, 4.5), **f)]
)
@pytest.mark.parametrize("shift", [(0.5, 0), (0, -0.6)])
def test_a_wrongly_surveyed_anchor_is_named(fit, shift):
    real = room(anchors={**ANCHORS, 3: np.add(ANCHORS[3], (*shift, 0))})
    assert [problem.cause.split(" seems")[0] for problem in fit(real=real).problems] == ["anchor 3"]


def test_truth_in_another_frame_is_refused():
    samples = references.along_path(
        collect(LAYOUT, radio(DRIVE)), replace(DRIVE, x=DRIVE.y, y=-DRIVE.x)
    )
    with pytest.raises(UwbPoseError, match="in its frame"):
        fit_known_poses(LAYOUT, samples, terms.FULL_MODEL)


def test_a_long_recording_is_thinned_evenly():
    times = np.array([batch.time for batch in collect(LAYOUT, radio(DRIVE), most=2400)])
    assert 50 <= len(times) <= 100
    assert (times[0], np.ptp(np.diff(times))) == (0, 0)
    assert times[-1] > 0.98 * DRIVE.time[-1]
