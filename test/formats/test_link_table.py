import pytest

from uwb_pose.calibration.model import LinkBias
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.calibration import load_calibration

TABLE = "Bench test\nTag;Anchor;Offset (mm);Slope;Sigma\n0;7;125;0,02;0,05\n"


def test_a_table_gives_a_linear_calibration(tmp_path):
    (tmp_path / "links.csv").write_text(TABLE)
    assert load_calibration(tmp_path / "links.csv").links == {(0, 7): LinkBias(0.125, 0.02, 0.05)}


def test_a_table_is_checked_as_yaml_is(tmp_path):
    (tmp_path / "links.csv").write_text(TABLE + "0;7;1;0;0,05\n")
    with pytest.raises(UwbPoseError, match="line 4: tag 0 to anchor 7"):
        load_calibration(tmp_path / "links.csv")


def test_a_row_of_dashes_under_the_header_names_no_unit(tmp_path):
    path = tmp_path / "links.csv"
    path.write_text("tag,anchor,offset_cm,slope,sigma\n,,-,-,-\n0,1,25,0.01,0.03\n")
    (bias,) = load_calibration(path).links.values()
    assert (bias.offset, bias.slope, bias.sigma) == (0.25, 0.01, 0.03)
