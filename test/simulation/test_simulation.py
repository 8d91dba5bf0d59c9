import itertools
import time
from contextlib import closing

import numpy as np
import pytest
from scipy.spatial import Delaunay
from support.device import links, rows_of
from support.room import TAGS, room

from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.models.motion import odometry_step
from uwb_pose.models.range import predict
from uwb_pose.pose import wrap_angle
from uwb_pose.radios.linktrack.decoder import FrameStream
from uwb_pose.simulation.drive import Drive, DriveSettings
from uwb_pose.simulation.firmware import Firmware
from uwb_pose.simulation.nlos import crosses
from uwb_pose.simulation.player import Player
from uwb_pose.simulation.robot import Robot
from uwb_pose.simulation.virtual_device import VirtualDevice

ROOMS = {
    "triangle": [(0, 0), (6, 0), (0, 9)],
    "corridor": [(0, 0), (2, -2), (30, 30), (32, 28)],
    "utm": [(5e5, 4e6), (5e5 + 9, 4e6), (5e5 + 9, 4e6 + 7), (5e5, 4e6 + 7)],
    "lopsided": [(0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (20, 2), (3, 15)],
}


@pytest.mark.parametrize("name", ROOMS)
def test_the_robot_drives_forwards_among_the_anchors(name):
    times = np.arange(0, 400, 0.02)
    truth = Drive(Layout(dict(enumerate(ROOMS[name])), TAGS)).truth(times)
    assert (Delaunay(ROOMS[name]).find_simplex(np.c_[truth.x, truth.y][::50]) >= 0).all()
    velocity = np.gradient(truth.x + 1j * truth.y, times)[1:-1]
    assert np.abs(velocity).max() == pytest.approx(0.5, rel=0.01)
    assert np.abs(wrap_angle(np.angle(velocity) - truth.yaw[1:-1])).max() < 0.01


@pytest.mark.parametrize("anchors", [[(1, 1)], [(0, 0), (3, 0), (6, 0)]])
def test_anchors_that_span_no_room_still_give_ranges(anchors):
    drive = Drive(Layout(dict(enumerate(anchors)), TAGS))
    assert all(np.isfinite(ranges.range).all() for ranges in drive.ranges(1))


def test_the_errors_are_those_asked_for():
    layout = room()
    drive = Drive(layout, DriveSettings(noise=0.02, bias=0.1, outliers=0.05, dropouts=0.2))
    errors = np.full((1000, 24), np.nan)
    for row, ranges in zip(errors, drive.ranges(20), strict=True):
        pose, index = drive.truth(np.array([ranges.time])), layout.link_index(ranges)
        true = predict(layout.links, pose.x + 1j * pose.y, np.exp(1j * pose.yaw))
        row[index] = ranges.range - true[index]
    bias = np.nanmedian(errors, axis=0)
    noise = (errors - bias)[~np.isnan(errors)]
    assert np.isnan(errors).mean() == pytest.approx(0.2, abs=0.01)
    assert bias.std() == pytest.approx(0.1, abs=0.04)
    assert (noise > 0.2).mean() == pytest.approx(0.05, abs=0.01)
    assert noise[noise < 0.2].std() == pytest.approx(0.02, abs=0.001)


def test_one_lap_turns_far_to_both_sides_and_ends_where_it_began():
    drive = Drive(room())
    truth = drive.truth(np.linspace(0, drive.lap, 1000))
    turns = wrap_angle(np.diff(truth.yaw))
    assert min(turns[turns > 0].sum(), -turns[turns < 0].sum()) > 1.4 * np.pi
    assert (truth.x[-1], truth.y[-1]) == pytest.approx((truth.x[0], truth.y[0]))


def test_a_blocked_anchor_reads_long_on_all_its_links_for_seconds_and_nothing_else_changes():
    clear, blocked = (
        np.array([r.range for r in Drive(room(), settings).ranges(600)]).reshape(-1, 8, 3)
        for settings in (DriveSettings(rate=2, dropouts=0, blocked=share) for share in (0, 0.15))
    )
    assert np.ptp(blocked - clear, axis=2).max() < 1e-9
    nlos_bias = (blocked - clear)[..., 0]
    assert (nlos_bias > 0).mean() == pytest.approx(0.15, abs=0.03)
    assert 0.3 <= nlos_bias[nlos_bias != 0].min() < nlos_bias.max() <= 1.5
    spells = (np.diff((nlos_bias > 0).astype(int), axis=0) > 0).sum()
    assert (nlos_bias > 0).sum() / 2 / spells == pytest.approx(4, abs=0.7)


@pytest.mark.parametrize("seed", range(3))
def test_odometry_starts_at_its_own_origin_is_good_over_a_step_and_drifts(seed):
    drive = Drive(room(tags={0: [0, 0]}), DriveSettings(rate=5, seed=seed))
    times, x, y, yaw = np.array([(o.time, o.x, o.y, o.yaw) for o in drive.odometry(120)]).T
    assert times.tolist() == [ranges.time for ranges in drive.ranges(120)]
    assert (x[0], y[0], yaw[0]) == (0, 0, 0)
    truth = drive.truth(times)
    place = (truth.x + 1j * truth.y - truth.x[0] - 1j * truth.y[0]) * np.exp(-1j * truth.yaw[0])
    scale = np.abs(np.diff(x + 1j * y)) / np.abs(np.diff(place))
    assert 0.007 < abs(scale.mean() - 1) < 0.033
    assert 0.005 < scale.std() < 0.05
    assert np.abs(wrap_angle(np.diff(yaw) - np.diff(truth.yaw))).max() < 0.02
    error = np.abs(x + 1j * y - place)
    assert error[10] < 0.06
    assert error.max() > 0.3


def test_a_player_gives_each_cycles_time_on_the_hosts_clock():
    drive, before = Drive(room()), time.time()
    with closing(Player(drive.layout)) as player:
        elapsed, host_time = np.transpose(list(player.play(drive.ranges(0.1))))
    assert elapsed.tolist() == [ranges.time for ranges in drive.ranges(0.1)]
    assert before <= host_time[0] < host_time[-1] <= time.time()


def added_by(**errors):
    plain, faulty = (
        np.array([r.range for r in Drive(room(), settings).ranges(300)])
        for settings in (DriveSettings(rate=2, dropouts=0, **more) for more in ({}, errors))
    )
    return faulty - plain


def test_multipath_lasts_and_has_a_long_tail_as_in_real_drives():
    error = added_by(multipath=0.2)
    assert error.std() == pytest.approx(0.2, rel=0.1)
    assert np.median(error) == pytest.approx(0, abs=0.02)
    assert error.max() > -3 * error.min()
    assert 0.15 < np.corrcoef(error[1:].flat, error[:-1].flat)[0, 1] < 0.9, "after half a second"


def test_walls_lengthen_the_same_paths_whenever_the_robot_is_at_a_place():
    assert 0.05 < (added_by(walls=3) > 0.29).mean() < 0.7
    parked = Drive(room(), DriveSettings(speed=0, noise=0, outliers=0, dropouts=0, walls=9))
    first, *rest = (ranges.range.tolist() for ranges in parked.ranges(1))
    assert all(later == first for later in rest)
    anchors = np.array([2 + 0.5j, 2 + 3j, 0.5, -2])
    assert crosses(np.zeros(4, complex), anchors, 1, 1j).tolist() == [True, False, False, False]


def test_the_robot_obeys_within_its_acceleration_and_stops_when_the_commands_do():
    drive = Drive(room(), DriveSettings(rate=10))
    robot = Robot(drive.poses())
    poses = robot.poses()
    path = [next(poses) for _ in range(10)]
    assert path == list(drive.poses(1)), "its own way, until a command comes"
    for cycle in range(60):
        if cycle < 30:
            robot.command(-0.4, 1.0)
        path.append(next(poses))
    chord, turn = np.transpose([odometry_step(*pair) for pair in itertools.pairwise(path)]) * 10
    assert (chord[35], turn[35]) == pytest.approx((-0.4, 1.0))
    assert abs(np.diff(chord.real)).max() == pytest.approx(0.1)
    assert abs(np.diff(turn.real)).max() == pytest.approx(0.32)
    assert not np.any([chord[-10:], turn[-10:]])


@pytest.mark.parametrize(
    ("frame", "held"), [("anchor_frame0", True), ("tag_frame0", True), ("node_frame3", False)]
)
def test_a_lost_range_is_held_or_left_out_as_the_frame_type_does(frame, held):
    firmware = Firmware(room(), frame)
    firmware.frames(links([(0, 0, 2.0), (0, 1, 3.0)]))
    (found,) = FrameStream().feed(firmware.frames(links([(0, 0, 2.5), (0, 1, np.nan)]))[0])
    assert rows_of(found.ranges) == [(0, 0, 2.5)] + [(0, 1, 3.0)] * held


@pytest.mark.parametrize(("anchor", "words"), [(255, "means no device"), (256, "Node_Frame5")])
def test_an_id_that_cannot_be_sent_is_refused_before_the_robot_comes_near_it(anchor, words):
    with pytest.raises(UwbPoseError, match=words):
        Firmware(room(anchors=room().anchors | {anchor: [50, 50]}))


def test_a_device_that_nobody_reads_never_blocks():
    with VirtualDevice() as device:
        assert not device.connected
        assert device.write(bytes(100)) == 0
        with open(device.port, "rb"):  # noqa: PTH123
            assert device.connected
            assert 0 < sum(device.write(bytes(4096)) for _ in range(500)) < 500 * 4096


def test_a_link_replaces_only_a_link_to_a_pseudo_terminal(tmp_path):
    file, udev, stale = (tmp_path / name for name in ("file", "udev", "stale"))
    file.write_text("precious")
    udev.symlink_to(tmp_path / "ttyUSB0")
    stale.symlink_to("/dev/pts/99999")
    for path in (file, udev):
        with pytest.raises(UwbPoseError, match="choose another path"):
            VirtualDevice(path)
    with VirtualDevice(stale) as device:
        assert str(stale.readlink()) == device.name
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "udev"]
    assert file.read_text() == "precious"
