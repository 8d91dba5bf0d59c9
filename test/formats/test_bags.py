import math
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support.drive_files import drop_definitions

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.bags import RANGE_TYPE
from uwb_pose.formats.poses.files import read_trajectory
from uwb_pose.formats.ranges.files import read_ranges
from uwb_pose.ranges import HoldingRanges

# Bags are written from the real definition, which ties the reader's copy to it.
STORE = get_typestore(Stores.ROS2_JAZZY)
STORE.register(
    get_types_from_msg((Path(__file__).parents[2] / "msg/RangeArray.msg").read_text(), RANGE_TYPE)
)


def make(kind, *args, **fields):
    return STORE.types[kind.replace("/", "/msg/")](*args, **fields)


def header(seconds):
    return make(
        "std_msgs/Header", make("builtin_interfaces/Time", seconds, 250_000_000 * bool(seconds)), ""
    )


def range_array(seconds, ranges=(1.5, 2.25)):
    return make(
        "uwb_pose/RangeArray",
        header=header(seconds),
        tag=np.uint32([0, 1]),
        anchor=np.uint32([7, 4_000_000_000]),
        range=np.float32(ranges),
        sigma=np.float32([]),
        first_path_db=np.float32([-80, -81]),
        received_db=np.float32([]),
    )


def pose_messages(x=1.5):
    turn = make("geometry_msgs/Quaternion", 0, 0, math.sin(0.25), math.cos(0.25))
    pose = make("geometry_msgs/Pose", make("geometry_msgs/Point", x, -2, 0), turn)
    spread = make("geometry_msgs/PoseWithCovariance", pose, np.diag([1.0, 2, 3, 4, 5, 6]).ravel())
    vector = make("geometry_msgs/Vector3", x, -2, 0)
    twist = make(
        "geometry_msgs/TwistWithCovariance",
        make("geometry_msgs/Twist", vector, vector),
        np.zeros(36),
    )
    transform = make("geometry_msgs/Transform", vector, turn)
    return {
        "/pose": make("geometry_msgs/PoseStamped", header(5), pose),
        "/amcl": make("geometry_msgs/PoseWithCovarianceStamped", header(5), spread),
        "/odom": make("nav_msgs/Odometry", header(5), "base", spread, twist),
        "/mocap": make("geometry_msgs/TransformStamped", header(5), "base", transform),
    }


def bag(folder, topics, storage=StoragePlugin.MCAP):
    with Writer(folder / "bag", version=8, storage_plugin=storage) as writer:
        for topic, messages in topics.items():
            kind = messages[0].__msgtype__
            connection = writer.add_connection(topic, kind, typestore=STORE)
            for index, message in enumerate(messages):
                data = message if isinstance(message, bytes) else STORE.serialize_cdr(message, kind)
                writer.write(connection, (100 + index) * 10**9, data)
    return folder / "bag"


@pytest.mark.parametrize("storage", [StoragePlugin.MCAP, StoragePlugin.SQLITE3])
@pytest.mark.parametrize("named", ["folder", "metadata", "data file", "folder with no metadata"])
def test_ranges_come_with_their_own_stamps(tmp_path, storage, named):
    folder = bag(tmp_path, {"/uwb/ranges_raw": [range_array(5), range_array(0)]}, storage)
    paths = {"metadata": folder / "metadata.yaml", "data file": next(folder.glob("bag*"))}
    if named == "folder with no metadata":
        paths["metadata"].unlink()
    first, unstamped = read_ranges(paths.get(named, folder))
    assert (first.time, unstamped.time) == (5.25, 101)
    assert first.anchor.dtype == np.int64
    assert (first.tag.tolist(), first.anchor.tolist()) == ([0, 1], [7, 4_000_000_000])
    assert (first.range.tolist(), first.first_path_db.tolist()) == ([1.5, 2.25], [-80, -81])
    assert first.sigma is first.received_db is None


def test_the_drivers_mark_for_held_values_is_kept(tmp_path):
    marked = range_array(6)
    marked.header.frame_id = "linktrack_frame0"
    batches = read_ranges(bag(tmp_path, {"/r": [range_array(5), marked]}))
    assert [isinstance(it, HoldingRanges) for it in batches] == [False, True]


def test_named_topics_are_merged_by_their_stamps(tmp_path):
    topics = {"/a": [range_array(6), range_array(7)], "/b": [range_array(5), range_array(6)]}
    batches = read_ranges(bag(tmp_path, topics), topic=["/a", "/b"])
    assert [it.time for it in batches] == [5.25, 6.25, 6.25, 7.25]


def test_a_bag_with_no_message_definitions_is_read(tmp_path):
    topics = {"/ranges": [range_array(5)], "/pose": [pose_messages()["/pose"]]}
    folder = bag(tmp_path, topics, StoragePlugin.SQLITE3)
    drop_definitions(folder)
    assert [len(batch) for batch in read_ranges(folder)] == [2]
    assert read_trajectory(folder).x.tolist() == [1.5]


def test_malformed_messages_are_counted(tmp_path):
    messages = [range_array(5, [1.5]), b"\0\1\0\0cut", range_array(6)]
    dropped = Counter()
    assert [it.time for it in read_ranges(bag(tmp_path, {"/r": messages}), dropped=dropped)] == [
        6.25
    ]
    assert dropped == {"malformed message": 2}


def test_raw_ranges_are_preferred_and_calibrated_ones_warn(tmp_path, caplog):
    folder = bag(tmp_path, {"/uwb/ranges": [range_array(1)], "/uwb/ranges_raw": [range_array(2)]})
    assert next(read_ranges(folder)).time == 2.25
    assert not caplog.records
    assert next(read_ranges(folder, topic="uwb/ranges")).time == 1.25
    assert "calibrated already" in caplog.text


def test_two_robots_need_a_topic(tmp_path):
    folder = bag(tmp_path, {f"/{robot}/uwb/ranges_raw": [range_array(1)] for robot in "ab"})
    with pytest.raises(UwbPoseError, match="give --topic one of /a/uwb/ranges_raw, /b/uwb"):
        list(read_ranges(folder))
    with pytest.raises(UwbPoseError, match="nothing usable is on /c"):
        list(read_ranges(folder, topic="/c"))
    with pytest.raises(UwbPoseError, match="holds no geometry_msgs/msg/PoseStamped"):
        read_trajectory(folder)


@pytest.mark.parametrize("topic", pose_messages())
def test_every_pose_type_gives_the_same_pose(tmp_path, caplog, topic):
    lost = pose_messages(x=math.nan)
    folder = bag(tmp_path, {name: [it, lost[name]] for name, it in pose_messages().items()})
    path = read_trajectory(folder, topic)
    assert [*path.time, *path.x, *path.y, *path.yaw] == pytest.approx([5.25, 1.5, -2, 0.5])
    assert "1 messages" in caplog.text
    if topic in ("/amcl", "/odom"):
        np.testing.assert_array_equal(path.covariance, [np.diag([1, 2, 6])])


@pytest.mark.parametrize("storage", [StoragePlugin.MCAP, StoragePlugin.SQLITE3])
def test_a_damaged_bag_is_one_line(tmp_path, storage):
    file = next(bag(tmp_path, {"/r": [range_array(5)]}, storage).glob("bag*"))
    file.write_bytes(file.read_bytes()[:300])
    with pytest.raises(UwbPoseError, match=r"^[^\n]*not a readable bag[^\n]*$"):
        list(read_ranges(file.parent))
