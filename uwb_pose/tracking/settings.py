"""The estimator stage's settings."""

from dataclasses import dataclass

from uwb_pose.settings import setting, validate
from uwb_pose.snapshot.methods import METHODS


@dataclass(frozen=True)
class EstimatorSettings:
    """How ranges become poses."""

    method: str = setting("gn-uls", "the estimator", choices=METHODS)
    robust: bool = setting(
        True, "use only the ranges that the tracker trusts; off is the plain method"
    )
    filter: bool = setting(
        False, "publish the tracker's pose; leave it off when the poses feed a fusion filter"
    )
    pool: int = setting(
        1,
        "T, the batches pooled into each pose of a robot that stands still",
        least=1,
        most=100_000,
    )
    deadline: float = setting(0.02, "seconds to wait for a tag after it was due", least=0, most=10)
    max_position_sigma: float = setting(
        0.5, "withhold a pose whose position is less certain than this, in m", least=0
    )
    max_yaw_sigma: float = setting(
        0.8, "withhold a pose whose yaw is less certain than this, in rad", least=0
    )
    dead_reckoning_timeout: float = setting(
        0.0, "seconds with no usable range after which the poses stop; 0 is no limit", least=0
    )

    def __post_init__(self) -> None:
        validate(self)
