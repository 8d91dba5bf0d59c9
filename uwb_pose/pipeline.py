"""The stages in a row, as the nodes chain them."""

from collections.abc import Iterable, Iterator

from uwb_pose.calibration.corrector import CorrectorSettings, RangeCorrector
from uwb_pose.calibration.model import Calibration
from uwb_pose.layout import Layout
from uwb_pose.pose import Pose
from uwb_pose.ranges import Ranges
from uwb_pose.tracking.estimator import Estimator, EstimatorSettings


class Tracker:
    """Raw ranges in, poses out."""

    def __init__(
        self,
        layout: Layout,
        calibration: Calibration | None = None,
        corrector: CorrectorSettings | None = None,
        estimator: EstimatorSettings | None = None,
    ) -> None:
        self.corrector = RangeCorrector(layout, calibration, corrector or CorrectorSettings())
        self.estimator = Estimator(layout, calibration, estimator or EstimatorSettings())

    def track(self, source: Iterable[Ranges]) -> Iterator[Pose]:
        """Yield each pose as soon as its batch is complete."""
        for ranges in source:
            yield from self.estimator.push(self.corrector.correct(ranges))
        yield from self.estimator.flush()

    def why_no_pose(self) -> str:
        """Return the likeliest cause of the batches that gave no pose."""
        if cause := self.corrector.problem or self.estimator.layout_problem:
            return str(cause)
        if clocks := self.estimator.timeline.problems:
            return str(clocks[0])
        if not any(self.corrector.received):
            return "the source held no range of a link in the layout; check the ids"
        return str(self.estimator.last_refusal or "no batch was refused")
