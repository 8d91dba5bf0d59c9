"""The public Python interface. What is named here keeps working from release to release."""

from uwb_pose.calibration.corrector import CorrectorSettings
from uwb_pose.errors import NoPoseError, UwbPoseError
from uwb_pose.formats.layout.calibration import load_calibration
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.formats.poses.files import read_gyro, read_odometry
from uwb_pose.formats.ranges.files import read_ranges
from uwb_pose.layout import Layout
from uwb_pose.motion import Odometry, TurnRate
from uwb_pose.pipeline import Tracker
from uwb_pose.pose import Pose, Position, Trajectory
from uwb_pose.ranges import Ranges
from uwb_pose.snapshot.solver import Solver
from uwb_pose.tracking.estimator import EstimatorSettings

__all__ = [
    "CorrectorSettings",
    "EstimatorSettings",
    "Layout",
    "NoPoseError",
    "Odometry",
    "Pose",
    "Position",
    "Ranges",
    "Solver",
    "Tracker",
    "Trajectory",
    "TurnRate",
    "UwbPoseError",
    "load_calibration",
    "load_layout",
    "read_gyro",
    "read_odometry",
    "read_ranges",
]
