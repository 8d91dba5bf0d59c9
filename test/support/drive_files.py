"""One short drive, from which tests write the files that other people's tools would."""

import math
import sqlite3
from contextlib import closing
from functools import cache

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from uwb_pose.layout import Layout

ANCHORS = {0: [-3, 3, 1], 1: [4, 3, 1], 2: [4, -3, 1], 3: [-3, -3, 1]}
TAGS = {0: [0.25, 0, 0], 1: [-0.25, 0, 0]}
LAYOUT = Layout(ANCHORS, TAGS)
START, BOOTED = 1660556584.75, 81230  # s on the host, and ms on the network's clock
STEPS = range(50)
TIMES = [START + 0.04 * step for step in STEPS]
# x, y and yaw; the robot passes through half a turn.
POSES = [(1 + math.cos(0.03 * s), math.sin(0.03 * s) - 1, 2.5 + 0.03 * s) for s in STEPS]


def metres(step, tag, anchor):
    x, y, yaw = POSES[step]
    at = x + TAGS[tag][0] * math.cos(yaw), y + TAGS[tag][0] * math.sin(yaw), 0
    return round(math.dist(at, ANCHORS[anchor]), 2)


def expected(tags=TAGS, start=START, period=0.04):
    """Sorted rows of time, tag, anchor and range."""
    links = [(tag, anchor) for tag in tags for anchor in ANCHORS]
    return [(round(start + period * s, 3), *it, metres(s, *it)) for s in STEPS for it in links]


def rows(batches):
    return sorted(
        (round(it.time, 3), *link)
        for it in batches
        for link in zip(it.tag.tolist(), it.anchor.tolist(), it.range.tolist(), strict=True)
    )


def write(path, lines, separator=","):
    text = (it if isinstance(it, str) else separator.join(map(str, it)) for it in lines)
    path.write_text("\n".join(text) + "\n", encoding="utf-8")
    return path


def other_ways(path):
    """Copies with other encodings, separators and line ends."""
    text = path.read_text(encoding="utf-8")
    cells = [line.split(",") for line in text.splitlines()]
    european = "\r\n".join(";".join(map(_decimal_comma, row)) for row in cells)
    forms = text.encode("utf-16"), text.replace(",", "\t").replace("\n", "\r").encode()
    for index, content in enumerate((*forms, european.encode("utf-8-sig"))):
        copy = path.with_stem(f"{path.stem}_{index}")
        copy.write_bytes(content)
        yield copy


def _decimal_comma(cell):
    return cell.replace(".", ",") if cell.lstrip("-").replace(".", "", 1).isdigit() else cell


@cache
def _store(ros1, definitions):
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    tf = ("tf2_msgs/TFMessage", "geometry_msgs/TransformStamped[] transforms")
    for name, text in (*definitions, *[tf] * ros1):
        store.register(get_types_from_msg(text, name.replace("/", "/msg/")))
    return store


def drop_definitions(bag):
    """Make an SQLite bag such as Humble records."""
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database:
        database.executescript(
            "PRAGMA synchronous = OFF; "
            "DROP TABLE message_definitions; UPDATE schema SET schema_version = 3"
        )


class BagMaker:
    """Builds messages from dictionaries, with zeros for what is left out, and writes them."""

    def __init__(self, ros1=False, definitions=()):
        self.ros1, self.store = ros1, _store(ros1, tuple(dict(definitions).items()))

    def write(self, path, messages, storage="MCAP"):
        """`messages` are rows of topic, type, time of recording and fields."""
        if self.ros1:
            writer = rosbag1.Writer(path)
        else:
            writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
        serialize = self.store.serialize_ros1 if self.ros1 else self.store.serialize_cdr
        topics = {}
        with writer:
            for topic, kind, time, fields in sorted(messages, key=lambda row: row[2]):
                name = kind.replace("/", "/msg/")
                if topic not in topics:
                    topics[topic] = writer.add_connection(topic, name, typestore=self.store)
                data = serialize(self._message(name, fields), name)
                writer.write(topics[topic], round(time * 1e6) * 1000, data)
        return path

    def _message(self, name, fields):
        described = self.store.fielddefs[name][1]
        return self.store.types[name](*(self._value(it, fields.get(key)) for key, it in described))

    def _value(self, description, given):
        node, detail = description
        if node.name == "NAME":
            return self._message(detail, given or {})
        if node.name == "BASE":
            return given if given is not None else "" if detail[0] == "string" else 0
        item, length = detail
        if item[0].name == "NAME":
            return [self._value(item, it) for it in given or ()]
        return np.array([0] * length if given is None else given, dtype=item[1][0])


def header(time, frame=""):
    return {"stamp": {"sec": int(time), "nanosec": round(time % 1 * 1e6) * 1000}, "frame_id": frame}


def xyzw(values):
    return dict(zip("xyzw", values, strict=False))


def about_z(yaw):
    return 0, 0, math.sin(yaw / 2), math.cos(yaw / 2)


def transform(time, parent, child, position, turn):
    placed = {"translation": xyzw(position), "rotation": xyzw(turn)}
    return {"header": header(time, parent), "child_frame_id": child, "transform": placed}
