"""ROS 1 and ROS 2 bags, with no ROS: their topics, and the messages on them.

Humble's SQLite bags hold no definitions, and a pip install has no msg/, so they stand here.
"""

import logging
import struct
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from uwb_pose.errors import UwbPoseError
from uwb_pose.extras import require
from uwb_pose.formats.ranges.nlink import kind_of

_STORAGE = (".mcap", ".db3")
_ROS1_MARK = b"#ROSBAG V"
_MESSAGES_PER_REPORT = 128
_LISTED = 12  # topics in a message
RANGE_TYPE = "uwb_pose/msg/RangeArray"
# A test ties this to msg/RangeArray.msg.
_RANGE_FIELDS = """std_msgs/Header header, uint32[] tag, uint32[] anchor, float32[] range,
    float32[] sigma, float32[] first_path_db, float32[] received_db"""

_CLOCKS = "uint32 local_time, uint32 system_time, float32 voltage"
_SENDER = f"uint8 role, uint8 id, {_CLOCKS}"
_PEER = "float32 dis, float32 fp_rssi, float32 rx_rssi"
# The device's own position, velocity, attitude and IMU take 22 numbers, which are not used.
_NLINK_FRAMES = {
    "LinktrackAnchorframe0": f"{_SENDER}, Tag[] nodes",
    "LinktrackTagframe0": f"{_SENDER}, float32[9] own, float32[8] dis_arr, float32[13] imu",
    "LinktrackNodeframe2": f"{_SENDER}, float32[22] own, Peer[] nodes",
    "LinktrackNodeframe3": f"{_SENDER}, Peer[] nodes",
    "LinktrackNodeframe4": f"{_SENDER}, TagAnchors[] tags",
    "LinktrackNodeframe5": f"uint8 role, uint32 id, {_CLOCKS}, WidePeer[] nodes",
}
_NLINK_PARTS = {
    "Tag": "uint8 role, uint8 id, float32[3] pos_3d, float32[8] dis_arr",
    "Peer": f"uint8 role, uint8 id, {_PEER}",
    "WidePeer": f"uint8 role, uint32 id, {_PEER}",
    "Anchor": "uint8 id, float32 dis",
    "TagAnchors": "uint8 id, float32 voltage, Anchor[] anchors",
}
_UNWRAPPED = ValueError, IndexError, AssertionError, struct.error  # as rosbags 0.11.0 raises them

_Record = TypeVar("_Record")
_log = logging.getLogger(__name__)


class Bag:
    """An open bag. Read one `messages` at a time, as they share the file."""

    def __init__(self, path: Path, reader: Any, ros1: bool) -> None:
        self.path = path
        self._reader, self._ros1 = reader, ros1
        self._used = [connection for connection in reader.connections if connection.msgcount]
        self.types: dict[str, str] = {it.topic: it.msgtype for it in self._used}  # by topic

    def topics(self, types: Collection[str]) -> list[str]:
        """Return the topics that hold messages of the given types."""
        return sorted(topic for topic, kind in self.types.items() if kind in types)

    def choose(self, topics: Collection[str], wanted: str | None, option: str) -> str:
        """Return the only one of `topics`, or the one named. `option` is the flag that names it."""
        matches = [name for name in topics if not wanted or name.strip("/") == wanted.strip("/")]
        if len(matches) != 1:
            cause = f"nothing usable is on {wanted}" if wanted else "several topics would do"
            names = ", ".join(sorted(topics))
            raise UwbPoseError(f"{self.path}: {cause}; give {option} one of {names}")
        return matches[0]

    def lacks(self, what: str) -> UwbPoseError:
        """Return the error for a bag with no topic of the right type."""
        held = [f"{topic} ({kind})" for topic, kind in sorted(self.types.items())]
        listed = ", ".join(held[:_LISTED]) + ", ..." * (len(held) > _LISTED)
        return UwbPoseError(
            f"{self.path}: holds no {what} messages{', only ' * bool(held)}{listed}; "
            "record such a topic"
        )

    def messages(
        self, topics: Sequence[str], progress: Callable[[float], None] = lambda _: None
    ) -> Iterator[tuple[str, float, Any]]:
        """Yield each topic, time of recording and message; None for one that cannot be decoded."""
        connections = [connection for connection in self._used if connection.topic in topics]
        if not connections:
            return  # to rosbags, no connection means every one
        decoders = {it.id: _decoder(it, self._ros1) for it in connections}
        total = sum(connection.msgcount for connection in connections)
        found = enumerate(self._reader.messages(connections), 1)
        for count, (connection, received_ns, data) in found:
            if count % _MESSAGES_PER_REPORT == 0:
                progress(min(count / total, 1.0))
            yield connection.topic, received_ns / 10**9, decoders[connection.id](data)

    def read(
        self, topic: str, convert: Callable[[float, Any], _Record], what: str
    ) -> Iterator[_Record]:
        """Yield what `convert` makes of each time and message. ValueError skips one."""
        count = total = 0
        for _, received, message in self.messages([topic]):
            total += 1
            with suppress(ValueError):
                if message:
                    yield convert(stamp_of(message, received), message)
                    count += 1
        if not count:
            raise self.nothing_usable(topic, what)
        if lost := total - count:
            _log.warning("%s: skipped %d messages on %s that lack %s", self.path, lost, topic, what)

    def nothing_usable(self, topic: str, what: str) -> UwbPoseError:
        return UwbPoseError(f"{self.path}: no message on {topic} has {what}; check its publisher")


def stamp_of(message: Any, received: float) -> float:
    """Return a message's own time, or the time of recording where it has none."""
    if not hasattr(message, "header"):
        return received
    seconds: float = message.header.stamp.sec + message.header.stamp.nanosec / 1e9
    return seconds or received


def is_bag(path: Path, topic: str | None = None) -> bool:
    """Whether `path` is a bag's folder or a file of one. Anything else must have no `topic`."""
    found = path.is_dir() or path.suffix in _STORAGE or path.name == "metadata.yaml"
    found = found or _is_ros1(path)
    if topic and not found and path.exists():
        raise UwbPoseError(f"{path} is not a bag, so it has no topic {topic}; leave the topic out")
    return found


@contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    """Open a bag. Damage that shows anywhere in the block becomes one line."""
    source = _source(path)
    ros1 = _is_ros1(source)
    library = require("rosbags.rosbag1" if ros1 else "rosbags.rosbag2", "bags")
    try:
        with library.Reader(source) as reader:
            yield Bag(path, reader, ros1)
    except UwbPoseError:
        raise
    except Exception as error:  # a damaged file surfaces from SQLite, zstd, lz4 or struct
        detail = " ".join(str(error).split())[:200].rstrip(".")
        fix = "'rosbag reindex'" if ros1 else "'ros2 bag reindex' or 'mcap recover'"
        raise UwbPoseError(
            f"{path}: not a readable bag ({detail}); if its recorder was killed, try {fix}"
        ) from None


def _is_ros1(path: Path) -> bool:
    try:
        if not path.is_file():  # a pipe must not lose its first bytes
            return False
        with path.open("rb") as file:
            return path.suffix == ".bag" or file.read(len(_ROS1_MARK)) == _ROS1_MARK
    except OSError:
        return False


def _source(path: Path) -> Path:
    if not path.exists():
        raise UwbPoseError(f"cannot read {path}: there is no such bag; check the path")
    if path.name == "metadata.yaml":
        return path.parent
    if not path.is_dir() or (path / "metadata.yaml").exists():
        return path
    # A recorder that is killed leaves its data but no metadata.
    files = [file for file in path.iterdir() if file.suffix in _STORAGE]
    if len(files) != 1:
        fix = "run 'ros2 bag reindex' on it" if files else "name a file or a bag's folder"
        raise UwbPoseError(f"{path} is a folder with no metadata.yaml; {fix}")
    return files[0]


def _decoder(connection: Any, ros1: bool) -> Callable[[bytes], Any]:
    """Return what turns a connection's bytes into a message, or into None if they are not one."""
    faults = require("rosbags.serde", "bags").SerdeError, *_UNWRAPPED
    readings = list(_readings(connection, ros1))

    def decode(data: bytes) -> Any:
        for read in readings:
            with suppress(*faults):
                message = read(data, connection.msgtype)
                readings[:] = [read]
                return message
        return None

    return decode


def _readings(connection: Any, ros1: bool) -> Iterator[Callable[[bytes, str], Any]]:
    typesys, name = require("rosbags.typesys", "bags"), connection.msgtype
    if ros1 or (kind_of(name) and connection.msgdef.format.name == "MSG"):
        store = typesys.get_typestore(typesys.Stores.EMPTY)
        store.register(typesys.get_types_from_msg(connection.msgdef.data, name))
        yield store.deserialize_ros1 if ros1 else store.deserialize_cdr
    elif kind_of(name):
        # Some ROS 2 ports put a header first. Only the right reading uses up all the bytes.
        for header in ("std_msgs/Header header,", ""):
            yield _known_types(name, header).deserialize_cdr
    else:
        yield _known_types().deserialize_cdr


@cache
def _known_types(nlink_type: str = "", header: str = "") -> Any:
    typesys = require("rosbags.typesys", "bags")
    definitions = {RANGE_TYPE: _RANGE_FIELDS}
    if nlink_type:
        package, _, frame = nlink_type.rpartition("/")
        definitions = {f"{package}/{part}": fields for part, fields in _NLINK_PARTS.items()}
        definitions[nlink_type] = header + _NLINK_FRAMES[frame]
    # The standard messages that are read here are the same in every distribution.
    store = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    for name, fields in definitions.items():
        text = "\n".join(map(str.strip, fields.split(",")))
        store.register(typesys.get_types_from_msg(text, name))
    return store
