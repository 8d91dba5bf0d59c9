"""The stages in a row, as the nodes chain them."""

from collections.abc import Iterable, Iterator

from numpy.typing import ArrayLike

from uwb_pose.calibration.corrector import CorrectorSettings, RangeCorrector
from uwb_pose.calibration.model import Calibration
from uwb_pose.diagnosis.silence import SilentAnchors
from uwb_pose.layout import Layout
from uwb_pose.motion import Motion, Odometry, TurnRate
from uwb_pose.pose import Pose, Position
from uwb_pose.ranges import Ranges
from uwb_pose.timeline.merging import merged
from uwb_pose.tracking.estimator import Estimator, EstimatorSettings


class Tracker:
    """Raw ranges in, poses out."""

    def __init__(
        self,
        layout: Layout,
        calibration: Calibration | None = None,
        corrector: CorrectorSettings | None = None,
        estimator: EstimatorSettings | None = None,
        *,
        odometry: bool = False,
        gyro: bool = False,
    ) -> None:
        """`odometry` and `gyro` say that the sensor is expected, so that its absence is named."""
        self.corrector = RangeCorrector(layout, calibration, corrector or CorrectorSettings())
        self.estimator = Estimator(
            layout, calibration, estimator or EstimatorSettings(), odometry=odometry, gyro=gyro
        )
        self.silence = SilentAnchors(layout, self.corrector)

    def track(
        self,
        source: Iterable[Ranges | Motion],
        *,
        odometry: Iterable[Odometry] = (),
        gyro: Iterable[TurnRate] = (),
    ) -> Iterator[Pose]:
        """Yield each pose as soon as it is complete."""
        estimates = self.locate(source, odometry=odometry, gyro=gyro)
        return (estimate for estimate in estimates if isinstance(estimate, Pose))

    def locate(
        self,
        source: Iterable[Ranges | Motion],
        *,
        odometry: Iterable[Odometry] = (),
        gyro: Iterable[TurnRate] = (),
    ) -> Iterator[Pose | Position]:
        """The same, and a position wherever only the heading is missing."""
        for measured in merged(source, odometry, gyro):
            if isinstance(measured, Ranges):
                measured = self.corrector.correct(measured)
                self.silence.observe(measured.time)
            yield from self.estimator.push(measured)
        yield from self.estimator.flush()

    def set_pose(self, x: float, y: float, yaw: float, covariance: ArrayLike | None = None) -> None:
        """Replace what the tracker remembers of the pose. The next ranges can overrule it."""
        self.estimator.set_pose(x, y, yaw, covariance)

    def problems(self) -> list[str]:
        """Return what is wrong now with the anchors, the clocks, the odometry and the gyro."""
        found = self.estimator.layout_problem, self.silence.problem, *self.estimator.problems
        return [str(problem) for problem in found if problem]

    def why_no_pose(self) -> str:
        """Return the likeliest cause of the batches that gave no pose."""
        if cause := self.corrector.problem or self.estimator.layout_problem:
            return str(cause)
        if clocks := self.estimator.timeline.problems:
            return str(clocks[0])
        if not any(self.corrector.received):
            return "the source held no range of a link in the layout; check the ids"
        return str(self.estimator.last_refusal or "no batch was refused")
