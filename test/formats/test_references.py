"""Reference poses as motion capture and ROS write them, and odometry and gyros."""

import json
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.command import succeed
from support.drive_files import (
    POSES,
    START,
    STEPS,
    TIMES,
    BagMaker,
    about_z,
    header,
    other_ways,
    transform,
    write,
    xyzw,
)

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.poses.files import position_file, read_gyro, read_odometry, read_trajectory
from uwb_pose.pose import Pose, Trajectory, wrap_angle

TUM = "time,x,y,z,qx,qy,qz,qw"
WORLDS = {"z": Rotation.identity(), "y": Rotation.from_euler("x", -90, degrees=True)}
TF = "tf2_msgs/TFMessage"


def placed(step, up="z"):
    """The position and the quaternion in a world with that axis up, on an uneven floor."""
    x, y, yaw = POSES[step]
    turn = WORLDS[up] * Rotation.from_euler("z", yaw) * WORLDS[up].inv()
    position = WORLDS[up].apply([x, y, 0.96 + 0.005 * math.sin(step)])
    return np.round(position, 9).tolist(), np.round(turn.as_quat(), 9).tolist()


def table(tmp_path, up, steps=STEPS, cells=8):
    body = [[TIMES[s], *placed(at, up)[0], *placed(at, up)[1]] for s, at in enumerate(steps)]
    return write(tmp_path / "poses.csv", [row[:cells] for row in [TUM.split(","), *body]])


def assert_is_the_drive(path, steps=STEPS, start=START):
    x, y, yaw = np.array(POSES)[list(steps)].T
    assert path.time == pytest.approx([start + 0.04 * step for step in steps], abs=1e-5, rel=0)
    np.testing.assert_allclose([path.x - x, path.y - y, wrap_angle(path.yaw - yaw)], 0, atol=1e-5)


def as_path(odometry):
    return Trajectory(*np.array([(it.time, it.x, it.y, it.yaw) for it in odometry]).T)


@pytest.mark.parametrize("up", WORLDS)
def test_the_motion_shows_which_axis_is_up(tmp_path, caplog, up):
    path = table(tmp_path, up)
    assert_is_the_drive(read_trajectory(path))
    assert ["y is up" in it for it in caplog.messages] == [True] * (up == "y")
    assert_is_the_drive(as_path(read_odometry(path)))
    positions = read_trajectory(table(tmp_path, up, cells=4))
    assert positions.y == pytest.approx([y for _, y, _ in POSES])
    assert np.isnan(positions.yaw).all()


@pytest.mark.parametrize("up", WORLDS)
def test_a_robot_at_rest_shows_it_by_its_attitude(tmp_path, up):
    path = read_trajectory(table(tmp_path, up, [3] * 10))
    assert (path.x[0], path.y[0], path.yaw[0]) == pytest.approx(POSES[3])


def test_a_lost_body_at_the_origin_does_not_turn_the_world(tmp_path):
    lines = [TUM, "0.5,0,0,9,0,0,0,1", *(f"{1 + s / 10},0,{s / 100},1,0,0,0,1" for s in range(99))]
    assert read_trajectory(write(tmp_path / "a.csv", lines)).y[-1] == 0.98


def test_what_the_data_leaves_open_is_told_and_up_settles_it(tmp_path, caplog):
    lines = [TUM, *(f"{s / 10},{s / 10},1,{2 + s % 2 / 1000},0,0,0,1" for s in range(20))]
    path = write(tmp_path / "along_x.csv", lines)
    assert read_trajectory(path).y[0] == 1
    assert "do not show which axis is up; taking z, or give --up y" in caplog.text
    assert read_trajectory(path, up="y").y[0] == -2
    assert read_trajectory(table(tmp_path, "y"), up="z").y[0] == pytest.approx(0.96)
    assert "y seems to be up, not z" in caplog.text


def test_a_ramp_is_not_taken_for_y_up(tmp_path):
    lines = [TUM, *(f"{s / 10},{s / 10},1,{s / 100},0,-0.05,0,0.9987" for s in range(50))]
    path = write(tmp_path / "ramp.csv", lines)
    with pytest.raises(UwbPoseError, match="as on a ramp or with y up; give --up z or --up y"):
        read_trajectory(path)
    assert read_trajectory(path, up="z").y[-1] == 1


def test_x_up_is_refused(tmp_path):
    lines = ["time,x,y,z", *([TIMES[step], 1, *POSES[step][:2]] for step in STEPS)]
    with pytest.raises(UwbPoseError, match=r"x seems to be up.*--up z"):
        read_trajectory(write(tmp_path / "a.csv", lines))


def motive(tmp_path, up, unit="Meters", bodies=("robot",), start="09.43.04.750 AM"):
    per_metre = {"Meters": 1, "Millimeters": 1000}.get(unit, 1)
    quantities = ["Rotation"] * 4 + ["Position"] * 3 + ["Mean Marker Error"]
    lines = [
        f"Format Version,1.23,Take Name,a,Capture Start Time,2022-08-15 {start},"
        f"Rotation Type,Quaternion,Length Units,{unit}",
        "",
        ["", "Type", *["Rigid Body"] * 8 * len(bodies), *["Rigid Body Marker"] * 3],
        ["", "Name", *(name for name in bodies for _ in quantities), *["robot:Marker1"] * 3],
        ["", "ID", *['"A1"'] * (8 * len(bodies) + 3)],
        ["", "", *quantities * len(bodies), *["Position"] * 3],
        ["Frame", "Time (Seconds)", *[*"XYZWXYZ", ""] * len(bodies), *"XYZ"],
    ]
    for step in STEPS:
        position, turn = placed(step, up)
        own = [*turn, *(round(it * per_metre, 6) for it in position), 0.5]
        cells = [0, 0, 0, 1, 9, 9, 9, 0] * (len(bodies) - 1) + ([""] * 8 if step == 20 else own)
        lines.append([step, round(0.04 * step, 3), *cells, 1, 2, 3])
    return write(tmp_path / "take.csv", lines)


@pytest.mark.parametrize(
    ("up", "unit", "start", "hours"),
    [
        ("y", "Meters", "09.43.04.750 AM", 0),
        ("z", "Millimeters", "09.43.04.750 PM", 12),
        ("y", "Meters", "13.43.04.750", 4),
    ],
)
def test_motive(tmp_path, up, unit, start, hours):
    path = motive(tmp_path, up, unit, start=start)
    for copy in (path, *other_ways(path)):
        kept = [step for step in STEPS if step != 20]
        assert_is_the_drive(read_trajectory(copy), kept, START + 3600 * hours)


def test_motive_with_several_bodies_or_unknown_units(tmp_path):
    path = motive(tmp_path, "y", bodies=("wand", "robot"))
    with pytest.raises(UwbPoseError, match="several bodies; give --body one of 'robot', 'wand'"):
        read_trajectory(path)
    with pytest.raises(UwbPoseError, match="holds no body 'cart'"):
        read_trajectory(path, body="cart")
    assert read_trajectory(path, body="robot").x[0] == POSES[0][0]
    both = succeed("evaluate", path, "--truth", path, "--body", "robot", "--json")
    assert json.loads(both.stdout)["max_cm"] == 0
    with pytest.raises(UwbPoseError, match="Length Units is 'Inches'"):
        read_trajectory(motive(tmp_path, "y", "Inches"))


@pytest.mark.parametrize("unit", ["deg", "rad", "quaternion"])
def test_vicon(tmp_path, unit):
    axes = ["RX", "RY", "RZ", *["RW"] * (unit == "quaternion"), "TX", "TY", "TZ"]
    gap = [""] * (len(axes) - 1)
    lines = [
        "Objects",
        "25",
        ["", "", "Global Angle wand:wand", *gap, "Global Angle robot:robot", *gap],
        ["Frame", "Sub Frame", *axes * 2],
        ["", "", *([unit if len(axes) == 6 else ""] * (len(axes) - 3) + ["mm"] * 3) * 2],
    ]
    for step in STEPS:
        position, turn = placed(step)
        if unit != "quaternion":
            turn = Rotation.from_quat(turn).as_rotvec(degrees=unit == "deg").round(9).tolist()
        lines.append([step + 1, 0, *[""] * len(axes), *turn, *(1000 * it for it in position)])
    path = write(tmp_path / "trial.csv", [*lines, "", "Trajectories", "25", [1] * 20])
    for copy in (path, *other_ways(path)):
        assert_is_the_drive(read_trajectory(copy, body="robot"), start=0)


@pytest.mark.parametrize(
    ("position", "turn"),
    [
        ("pose.position", "pose.orientation"),
        ("pose.pose.position", "pose.pose.orientation"),
        ("transform.translation", "transform.rotation"),
    ],
)
def test_a_rostopic_dump_is_timed_by_its_stamps(tmp_path, position, turn):
    names = [f"{position}.{axis}" for axis in "xyz"] + [f"{turn}.{axis}" for axis in "xyzw"]
    lines = [["%time", *(f"field.{it}" for it in ("header.stamp", "header.frame_id", *names))]]
    for step in STEPS:
        stamp = round(TIMES[step] * 1000) * 10**6
        times = (stamp + 10**7, stamp) if step else (stamp, 0)
        lines.append([*times, "world", *placed(step)[0], *placed(step)[1]])
    path = write(tmp_path / "pose.csv", lines)
    for copy in (path, *other_ways(path)):
        assert_is_the_drive(read_trajectory(copy))


def robot_bag(tmp_path, ros1, more=()):
    """The drive as map to odom to base_footprint, with a wheel, and base_link 0.1 m behind."""
    shift, turn = np.array([5.0, -2, 0]), Rotation.from_euler("z", 0.7)
    behind = transform(0, "base_footprint", "base_link", (-0.1, 0, 0), about_z(0))
    sent = [("/tf_static", TF, START - 1, {"transforms": [behind]})]
    sent += [
        ("/tf", TF, START - 1, {"transforms": [transform(1, "map", "odom", shift, about_z(0.7))]})
    ]
    for time, (x, y, yaw) in zip(TIMES, POSES, strict=True):
        at, heading = turn.inv().apply([x, y, 0] - shift), about_z(yaw - 0.7)
        base = transform(time, "/odom" if ros1 else "odom", "base_footprint", at, heading)
        wheel = transform(time, "base_link", "wheel", (0, 0.2, 0), about_z(time))
        sent += [("/tf", TF, time + 0.01, {"transforms": [wheel, base]})]
        pose = {"pose": {"position": xyzw((x, y, 0)), "orientation": xyzw(about_z(yaw))}}
        odometry = {"header": header(time), "pose": pose}
        sent += [(topic, "nav_msgs/Odometry", time + 0.01, odometry) for topic in more]
    return BagMaker(ros1).write(tmp_path / ("run.bag" if ros1 else "run"), sent)


@pytest.mark.parametrize("ros1", [False, True])
def test_tf_gives_the_base_in_the_map_and_odometry_in_odom(tmp_path, ros1):
    path = robot_bag(tmp_path, ros1)
    assert_is_the_drive(read_trajectory(path))
    x, _, yaw = POSES[0]
    assert read_trajectory(path, "/tf", body="base_link").x[0] == pytest.approx(
        x - 0.1 * math.cos(yaw)
    )
    assert next(read_odometry(path)).yaw == pytest.approx(yaw - 0.7)
    with pytest.raises(UwbPoseError, match=r"no body 'cart'; give --body one of .*'base_link'"):
        read_trajectory(path, body="cart")


@pytest.mark.parametrize("ros1", [False, True])
def test_odometry_is_the_wheels_not_this_packages_own_output(tmp_path, ros1):
    path = robot_bag(tmp_path, ros1, ["/odom", "/uwb/odometry"])
    assert_is_the_drive(as_path(read_odometry(path)))
    with pytest.raises(UwbPoseError, match="give --topic one of /odom, /tf, /uwb/odometry"):
        read_trajectory(path)


def test_odometry_streams_in_the_files_order_and_needs_a_yaw(tmp_path):
    times = [step / 10 for step in range(3000)]
    times[5], times[6] = times[6], times[5]
    lines = ["time,x,y,yaw", *(f"{time},1,2,0.5" for time in times), "300,1,2,90"]
    odometry = read_odometry(write(tmp_path / "a.csv", lines))
    assert [next(odometry).time for _ in range(2000)] == times[:2000]
    with pytest.raises(UwbPoseError, match="may be degrees"):
        list(odometry)
    with pytest.raises(UwbPoseError, match="has no yaw, which odometry needs"):
        list(read_odometry(table(tmp_path, "z", cells=4)))


@pytest.mark.parametrize(("name", "value"), [("yaw_rate", math.pi), ("Yaw rate (deg/s)", 180)])
def test_a_gyro_table(tmp_path, name, value):
    path = write(tmp_path / "gyro.csv", [f"time,{name}", f"2.5,{value}", "2.6,", "#N/A,0", "2.4,0"])
    assert [(it.time, it.yaw_rate) for it in read_gyro(path)] == [(2.5, math.pi), (2.4, 0)]


def test_a_gyro_in_unnamed_degrees_is_refused(tmp_path):
    with pytest.raises(UwbPoseError, match="name the column yaw_rate_deg"):
        list(read_gyro(write(tmp_path / "gyro.csv", ["time,yaw_rate", "1.5,35"])))


@pytest.mark.parametrize("ros1", [False, True])
@pytest.mark.parametrize("joined", ["below", "above", None])
def test_an_imu_is_turned_into_the_base_frame(tmp_path, caplog, ros1, joined):
    mount = Rotation.from_euler("xyz", [2.0, 0.5, 1.0])
    rate, force = mount.inv().apply([[0.1, 0.2, 0.5], [0, 0, 9.8]])
    reading = {"angular_velocity": xyzw(rate), "linear_acceleration": xyzw(force)}
    sent = [("/imu", "sensor_msgs/Imu", 6, reading | {"header": header(5.25, "imu")})]
    sent += [("/imu", "sensor_msgs/Imu", 7, {"angular_velocity_covariance": [-1] + [0] * 8})]
    links = {
        "below": [("chassis", "mast", Rotation.identity()), ("mast", "imu", mount)],
        "above": [("imu", "base_link", mount.inv())],
    }.get(joined, [])
    static = [
        transform(0, parent, child, (0, 0, 1), turn.as_quat()) for parent, child, turn in links
    ]
    sent += [("/tf_static", TF, 8, {"transforms": static})]
    (read,) = read_gyro(BagMaker(ros1).write(tmp_path / ("imu.bag" if ros1 else "imu"), sent))
    assert (read.time, read.yaw_rate) == pytest.approx((5.25, 0.5 if joined else rate[2]))
    assert ("the gyro's z axis is not up" in caplog.text) == (not joined)


def test_positions_are_written_and_read_with_their_covariance(tmp_path):
    covariance = np.array([[4.0, 1, 7], [1, 9, 7], [7, 7, 7]])
    file = position_file(tmp_path / "at.csv", live=False)
    assert file.write_all([Pose(1.5, 2, 3, 0.5, covariance, 8)]) == 1
    assert (tmp_path / "at.csv").read_text().startswith("time,x,y,var_x,var_y,cov_xy\n1.5,2.0")
    read = read_trajectory(tmp_path / "at.csv")
    assert read.covariance[0, :2, :2].tolist() == [[4, 1], [1, 9]]
    with pytest.raises(UwbPoseError, match=r"end the name in \.csv"):
        position_file(tmp_path / "at.tum", live=False)
