import math

import pytest

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.poses.table import Parked, read_parked


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("tür.csv", "utf-8"), ("tür.csv", "cp1252"), ("门口.csv", "gbk"), ("дверь.csv", "utf-16")],
)
def test_logs_are_found_beside_the_table_in_any_encoding(tmp_path, name, encoding):
    (tmp_path / "logs").mkdir()
    (tmp_path / "logs" / name).touch()
    table = tmp_path / "poses.csv"
    table.write_text(f"File;X;Y;Yaw (deg)\nlogs\\{name};1,5;-2;180\n", encoding=encoding)
    assert read_parked(table) == [Parked(tmp_path / "logs" / name, 1.5, -2, pytest.approx(math.pi))]


def test_a_first_row_with_no_numbers_is_not_taken_for_units(tmp_path):
    (tmp_path / "poses.csv").write_text("file,x,y,yaw\na.csv,,,\n")
    with pytest.raises(UwbPoseError, match="line 2: x has no usable value"):
        read_parked(tmp_path / "poses.csv")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("c.csv,0,0,0", "there is no file 'c.csv'"),
        ("./a.csv,1,1,0", "a.csv is also on line 2"),
        ("b.csv,1,,0", "y has no usable value"),
        ("b.csv,1,0", "3 cells for 4 columns"),
        ("b.csv,1,0,90", "may be degrees"),
    ],
)
def test_a_bad_row_is_an_error_that_names_its_line(tmp_path, row, message):
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).touch()
    (tmp_path / "poses.csv").write_text(f"file,x,y,yaw\na.csv,0,0,0\n{row}\n")
    with pytest.raises(UwbPoseError, match=f"line 3: .*{message}"):
        read_parked(tmp_path / "poses.csv")
