"""The public Python interface. What is named here keeps working from release to release."""

from uwb_pose.calibration.corrector import CorrectorSettings
from uwb_pose.calibration.file import load_calibration
from uwb_pose.errors import NoPoseError, UwbPoseError
from uwb_pose.estimation.estimator import EstimatorSettings
from uwb_pose.estimation.solver import Solver
from uwb_pose.files.layout_file import load_layout
from uwb_pose.layout import Layout
from uwb_pose.pipeline import Tracker
from uwb_pose.pose import Pose, Trajectory
from uwb_pose.ranges import Ranges
from uwb_pose.recordings.range_files import read_ranges

__all__ = [
    "CorrectorSettings",
    "EstimatorSettings",
    "Layout",
    "NoPoseError",
    "Pose",
    "Ranges",
    "Solver",
    "Tracker",
    "Trajectory",
    "UwbPoseError",
    "load_calibration",
    "load_layout",
    "read_ranges",
]
