"""The three kinds of pose, and the tests that each must pass to be given."""

import cmath
import math

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.batch import Batch
from uwb_pose.calibration.model import Calibration
from uwb_pose.errors import NoPoseError
from uwb_pose.layout import Layout
from uwb_pose.models.range import sight
from uwb_pose.pose import Pose, Position
from uwb_pose.ranges import UNCALIBRATED_SIGMA, Link
from uwb_pose.snapshot.gauss_newton import Step
from uwb_pose.snapshot.methods import Method
from uwb_pose.snapshot.observability import require_anchors
from uwb_pose.snapshot.uls import SquaredModels
from uwb_pose.tracking.estimate import Estimate
from uwb_pose.tracking.filter import Filter
from uwb_pose.tracking.pooling import Pool
from uwb_pose.tracking.settings import EstimatorSettings
from uwb_pose.tracking.trusted_pose import TrustedPose

# Uncalibrated, part of the bias looks just like a shift of the robot and leaves no residual.
_PLAIN_UNCALIBRATED = Calibration({}, position_error_scale=1.7)
_PATTERN = 0.025  # m; the tags' patterns stay in, as the motion model has a say in learning them
_HIDDEN = 2.0  # a steady error hides in the pose, so the part that is seen understates it
_WAYS_TO_A_HEADING = (
    "a heading takes a second tag, or odometry and one of these: a short drive, "
    "rviz2's 2D Pose Estimate, initial_pose, or state_file"
)


class Withheld(NoPoseError):  # noqa: N818
    """No pose, though there may be a position."""

    position: Position | None = None


class Poses:
    """Each method returns a pose, or raises `NoPoseError`."""

    def __init__(
        self,
        layout: Layout,
        calibration: Calibration | None,
        settings: EstimatorSettings,
        tracker: Filter,
    ) -> None:
        self._layout, self.settings, self._tracker = layout, settings, tracker
        self._calibrated = calibration is not None
        self.doubt: Floats | None = None  # what a layout that may be wrong adds to the covariance
        self._claimed = float(np.mean(calibration.linear(layout)[2] ** 2)) if calibration else 0.0
        calibration = calibration or (Calibration({}) if settings.robust else _PLAIN_UNCALIBRATED)
        self._models, self._bias = SquaredModels(layout.links), calibration.bearing_bias(layout)
        self._method = Method(settings.method)
        self._trusted = TrustedPose(layout.links, self._models, self._bias)
        self._pool = Pool(layout.link_count, settings.pool) if settings.pool > 1 else None
        scale = np.array([calibration.position_error_scale] * 2 + [calibration.yaw_error_scale])
        self._scale = np.outer(scale, scale)

    def tracked(self, time: float) -> Pose:
        """The tracker's own."""
        estimate = self._believed()
        position, yaw = estimate.after(self._tracker.move_to(time))
        count, distrusted = self._tracker.in_use
        pose = Pose(time, position.real, position.imag, yaw, estimate.covariance, count, distrusted)
        pose.velocity, pose.velocity_covariance = estimate.velocity
        return self._certain(pose, estimate)

    def solved(self, batch: Batch) -> Pose:
        """One batch's own: by the plain method, or from the ranges that the tracker trusts."""
        batch = self._pool.add(batch) if self._pool else batch
        if not self.settings.robust:
            step = self._plainly(batch, None)
            return self._certain(self._pose(batch, step, step.covariance * self._scale, ()), None)

        tracker, estimate = self._tracker, self._believed()
        if not estimate.headed:
            return self.tracked(batch.time)
        trusted = tracker.trusted[batch.link]
        distrusted: tuple[Link, ...] = ()
        if np.count_nonzero(trusted) < len(trusted):
            distrusted = tuple(map(self._layout.link, batch.link[~trusted].tolist()))
            batch = batch.select(trusted)
        if self._calibrated:  # it is trusted, and its error scale covers what it cannot know
            ranges, shared = batch.range, estimate.spread
            missed = (estimate.white - 1) * self._claimed + estimate.correlated
            variance = batch.sigma**2 + _HIDDEN * max(missed, 0.0)
        else:
            ranges, shared = (
                batch.range - tracker.bias[batch.link],
                estimate.shared_covariance,
            )
            variance = estimate.white * batch.sigma**2 + (estimate.correlated + _PATTERN**2)
        batch = Batch(batch.time, batch.link, ranges, np.sqrt(variance))
        try:
            step = self._trusted.solve(batch, *estimate.roughly_after(batch.time - tracker.time))
            if self._method.name != "gn-uls":
                step = self._plainly(batch, step)
            covariance = step.covariance * self._scale + shared
            return self._certain(self._pose(batch, step, covariance, distrusted), estimate)
        except Withheld:
            raise
        except NoPoseError as refusal:
            raise self._with_tracked_position(refusal, batch.time) from None

    def _pose(
        self, batch: Batch, step: Step, covariance: Floats, distrusted: tuple[Link, ...]
    ) -> Pose:
        count = self._pool.count(batch) if self._pool else len(batch.link)
        x, y, yaw = step.position.real, step.position.imag, cmath.phase(step.rotation)
        return Pose(batch.time, x, y, yaw, covariance, count, distrusted)

    def _plainly(self, batch: Batch, known: Step | None) -> Step:
        """Run the method as published. The bearing bias needs a pose, so that may take passes."""
        model = self._models[batch.link]
        if self._bias is None:
            return self._method.solve(model, batch.range, batch.sigma)
        step = known or self._method.solve(model, batch.range, batch.sigma)
        for _ in range(1 if known else 2):
            direction = sight(model.links, step.position, step.rotation)[1]
            bias, _ = self._bias.select(batch.link).at(direction, step.rotation)
            step = self._method.solve(model, batch.range - bias, batch.sigma)
        return step

    def _believed(self) -> Estimate:
        estimate = self._tracker.estimate
        if estimate is None:
            require_anchors(self._tracker.state.links)
            raise NoPoseError("too few anchors", "a start takes three that are heard together")
        if (
            0
            < self.settings.dead_reckoning_timeout
            < (silence := self._tracker.time - self._tracker.corrected_at)
        ):
            raise NoPoseError(
                "no ranges",
                f"none was usable for {silence:.0f} s, which is past dead_reckoning_timeout",
            )
        if not self._tracker.relocalizer.consistent:
            raise NoPoseError(
                "no consistent pose",
                "the ranges contradict each other; check the layout, and clear the paths",
            )
        return estimate

    def _with_tracked_position(self, refusal: NoPoseError, time: float) -> Withheld:
        withheld = Withheld(refusal.reason, refusal.detail)
        try:
            withheld.position = _position(self.tracked(time))
        except Withheld as other:
            withheld.position = other.position
        except NoPoseError:
            pass
        return withheld

    def _certain(self, pose: Pose, estimate: Estimate | None) -> Pose:
        if self.doubt is not None:
            pose.covariance = pose.covariance + self.doubt
        sigma, line = _widest(pose.covariance), self._tracker.mirror.cause
        if not sigma <= self.settings.max_position_sigma:
            if self.doubt is not None and _widest(self.doubt) > 0.9 * sigma:
                raise NoPoseError(
                    "ambiguous",
                    "several places fit the ranges, by which anchor is blocked or misplaced; "
                    "drive on, or check the layout",
                )
            if estimate and _widest(estimate.spread) > sigma / 2:
                if line:
                    raise NoPoseError(line.reason, line.detail)
                require_anchors(self._tracker.state.links, UNCALIBRATED_SIGMA)
                raise NoPoseError(
                    "ambiguous",
                    "several places fit the ranges, by which paths are blocked; "
                    "drive on, or add an anchor",
                )
            raise NoPoseError(
                "uncertain position",
                f"it is only known to {sigma:.2f} m; place anchors on more sides of the robot",
            )
        yaw_sigma = math.sqrt(pose.covariance.item(2, 2))
        if estimate and not estimate.headed:
            withheld = Withheld("one tag", _WAYS_TO_A_HEADING)
        elif estimate and self._tracker.state.tag_count == 1 and self._tracker.sensors.objects:
            withheld = Withheld("one tag", "a heading takes a second tag, or sound odometry")
        elif yaw_sigma <= self.settings.max_yaw_sigma:
            return pose
        elif line:
            withheld = Withheld(line.reason, line.detail)
        elif estimate and estimate.spread.item(2, 2) > yaw_sigma**2 / 2:
            withheld = Withheld("ambiguous", "several headings fit the ranges; drive half a metre")
        else:
            withheld = Withheld(
                "uncertain yaw",
                f"it is only known to {math.degrees(yaw_sigma):.0f}°; "
                "mount the tags farther apart, or calibrate",
            )
        withheld.position = _position(pose)
        raise withheld


def _position(pose: Pose) -> Position:
    return Position(pose.time, pose.x, pose.y, pose.covariance[:2, :2])


def _widest(covariance: Floats) -> float:
    """Return the position's sigma in the direction that is least known."""
    (xx, xy, _), (_, yy, _), _ = covariance.tolist()
    return math.sqrt((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy))
