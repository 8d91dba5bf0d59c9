import math

import numpy as np
import pytest

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.poses.files import read_trajectory, write_poses
from uwb_pose.pose import Pose

YAW = 2 * math.atan2(0.6, 0.8)
COVARIANCE = np.array(
    [[1.2345678e-12, 2e-13, -3e-13], [2e-13, 4e-12, 5e-13], [-3e-13, 5e-13, 6e-9]]
)
POSE = Pose(1711893909.1234567, 500000.123456, 9100000.654321, -3.14159, COVARIANCE, 24)


def read(tmp_path, text):
    (tmp_path / "poses.txt").write_text(text, encoding="utf-8")
    return read_trajectory(tmp_path / "poses.txt")


@pytest.mark.parametrize("name", ["out.csv", "out.TUM"])
def test_utm_coordinates_and_times_read_back_as_written(tmp_path, name):
    assert write_poses(tmp_path / name, [POSE], 0.25) == 1
    path = read_trajectory(tmp_path / name)
    assert (path.time[0], path.x[0], path.y[0]) == (POSE.time, POSE.x, POSE.y)
    assert path.yaw[0] == pytest.approx(POSE.yaw, abs=1e-8)


def test_the_csv_has_the_fixed_header_and_keeps_small_variances(tmp_path):
    write_poses(tmp_path / "out.csv", [POSE])
    header, row = (tmp_path / "out.csv").read_text().splitlines()
    assert header == "time,x,y,yaw,var_x,var_y,var_yaw,cov_xy,cov_x_yaw,cov_y_yaw,ranges"
    assert [*map(float, row.split(",")[4:])] == [
        1.2345678e-12,
        4e-12,
        6e-9,
        2e-13,
        -3e-13,
        5e-13,
        24,
    ]
    np.testing.assert_array_equal(read_trajectory(tmp_path / "out.csv").covariance, [COVARIANCE])


def test_tum_carries_the_height(tmp_path):
    write_poses(tmp_path / "out.tum", [POSE], 0.25)
    assert np.loadtxt(tmp_path / "out.tum")[3] == 0.25


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(UwbPoseError, match=r"end the name in \.csv or \.tum"):
        write_poses(tmp_path / "out.xlsx", [POSE])


@pytest.mark.parametrize(
    "text",
    [
        "2.5 1.5 -2 0.9 0 0 0.6 0.8",
        "# ground truth\n# timestamp tx ty tz qx qy qz qw\n2.5 1.5 -2 0.9 0 0 -0.6 -0.8",
        "#time x y z qw qx qy qz\n2.5 1.5 -2 0.9 0.8 0 0 0.6",
        "2,5 1,5 -2 0,9 0 0 0,6 0,8",
        "1970-01-01 00:00:02.5 1.5 -2 0.9 0 0 0.6 0.8",
        f"time,x,y,yaw\n2.5,1.5,-2,{YAW}",
        f"time,x,y,yaw_deg\n2.5,1.5,-2,{math.degrees(YAW)}",
        f"Run 3\nHeading (°);Y [mm];X [mm];Time\n{math.degrees(YAW)};-2000;1500;2.5".replace(
            ".", ","
        ),
        "time,x,y,z,rotation,,,\n1970-01-01 0:00:02.500,1.5,-2,0.9,0.8,0,0,0.6",
        "header.stamp,position.x,position.y,orientation.x,orientation.y,orientation.z,"
        "orientation.w\n2.5,1.5,-2,0,0,0.6,0.8",
    ],
)
def test_every_form_gives_the_same_pose(tmp_path, text):
    path = read(tmp_path, text)
    assert [*path.time, *path.x, *path.y, *path.yaw] == pytest.approx([2.5, 1.5, -2, YAW])
    assert path.covariance is None


def test_a_spreadsheets_row_of_totals_is_skipped_and_is_no_yaw_in_degrees(tmp_path):
    path = read(tmp_path, "time,x,y,yaw\n1,0,0,3\n2,0,0,3\n3,0,0,3\nTotal,0,0,9")
    assert path.time.tolist() == [1, 2, 3]


def test_rows_are_sorted_and_dropouts_are_skipped_with_a_warning(tmp_path, caplog):
    rows = ["3 3 0 0 0 0 0 1", "4 nan nan 0 0 0 0 1", "5 0 0 0 0 0 0 0", "1 1 0 0 0 0 0 1", "6 1"]
    path = read(tmp_path, "\n".join(rows))
    assert (path.time.tolist(), path.x.tolist()) == ([1, 3], [1, 3])
    assert "line 2: x has no usable value" in caplog.text
    assert "3 rows skipped" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,x,y,yaw\n1,0,0,3\n2,0,0,90", "line 3: .* name the column yaw_deg or yaw_rad"),
        ("time,x,y,qw\n1,0,0,1", "line 1: found 'time, x, y, qw'; a pose table has"),
        ("1,0,0,0.5", "line 1: rows have 4 cells and no header"),
        ("#time,px1,py1,pz1,w,i,j,k\n1,0,0,0,1,0,0,0", "line 1: found '#time, px1"),
        ("1 0 0 0 0 0 0 5", "line 1: the quaternion's length is not 1"),
    ],
)
def test_an_ambiguous_table_is_refused(tmp_path, text, message):
    with pytest.raises(UwbPoseError, match=message):
        read(tmp_path, text)
