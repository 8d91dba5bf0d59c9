"""The stages in a row, as the nodes chain them."""

from collections.abc import Iterable, Iterator

from uwb_pose.calibration.corrector import CorrectorSettings, RangeCorrector
from uwb_pose.calibration.model import Calibration
from uwb_pose.estimation.estimator import Estimator, EstimatorSettings
from uwb_pose.layout import Layout
from uwb_pose.pose import Pose
from uwb_pose.ranges import Ranges


class Tracker:
    """Raw ranges in, poses out."""

    def __init__(
        self,
        layout: Layout,
        calibration: Calibration | None = None,
        corrector: CorrectorSettings = CorrectorSettings(),
        estimator: EstimatorSettings = EstimatorSettings(),
    ) -> None:
        self.corrector = RangeCorrector(layout, calibration, corrector)
        self.estimator = Estimator(layout, calibration, estimator)

    def track(self, source: Iterable[Ranges]) -> Iterator[Pose]:
        """Yield each pose as soon as its batch is complete."""
        for ranges in source:
            yield from self.estimator.push(self.corrector.correct(ranges))
        yield from self.estimator.flush()
