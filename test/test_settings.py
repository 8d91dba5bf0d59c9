import math

import pytest

from uwb_pose.api import CorrectorSettings, EstimatorSettings, UwbPoseError


@pytest.mark.parametrize(
    ("settings", "given", "message"),
    [
        (CorrectorSettings, {"window": 2.5}, "window is 2.5; it must be a whole number from 0"),
        (CorrectorSettings, {"margin": -1}, "margin is -1; it must be a number from 0"),
        (CorrectorSettings, {"rate": math.nan}, "rate is nan"),
        (CorrectorSettings, {"max_speed": True}, "max_speed is True"),
        (EstimatorSettings, {"filter": "no"}, "must be true or false"),
        (EstimatorSettings, {"method": "best"}, "must be one of gn-uls, uls"),
    ],
)
def test_a_bad_value_is_named_with_what_is_allowed(settings, given, message):
    with pytest.raises(UwbPoseError, match=message):
        settings(**given)


def test_a_whole_number_serves_as_a_real_one():
    assert CorrectorSettings(max_speed=1).max_speed == 1.0
