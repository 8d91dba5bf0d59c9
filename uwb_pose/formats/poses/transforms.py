"""The frames of a recorded TF tree, and one frame's pose in another."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from uwb_pose.formats.bags import Bag

TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # w last


class Transform(NamedTuple):
    """A frame's pose in its parent."""

    position: Vector = (0.0, 0.0, 0.0)
    turn: Quaternion = (0.0, 0.0, 0.0, 1.0)

    def rotate(self, vector: Vector) -> Vector:
        x, y, z, w = self.turn
        a, b, c, _ = _product(_product(self.turn, (*vector, 0.0)), (-x, -y, -z, w))
        return a, b, c

    def then(self, child: Transform) -> Transform:
        """Return the pose, in this frame's parent, of a child of this frame."""
        (x, y, z), (a, b, c) = self.position, self.rotate(child.position)
        return Transform((x + a, y + b, z + c), _product(self.turn, child.turn))


class FrameTree:
    """Each frame's parent, and its latest pose there."""

    def __init__(self) -> None:
        self.parents: dict[str, str] = {}
        self.latest: dict[str, Transform] = {}

    def add(self, stamped: Any) -> str | None:
        """Take a TransformStamped, and return its child frame if it holds a pose."""
        child, at, q = frame_name(stamped.child_frame_id), *_parts(stamped.transform)
        if not (0.9 < (norm := math.hypot(*q)) < 1.1 and math.isfinite(sum(at))):
            return None
        self.parents[child] = frame_name(stamped.header.frame_id)
        self.latest[child] = Transform(at, (q[0] / norm, q[1] / norm, q[2] / norm, q[3] / norm))
        return child

    def lineage(self, frame: str) -> list[str]:
        """Return the frame, its parent and so on up to the root."""
        frames = [frame]
        while (parent := self.parents.get(frames[-1])) is not None and parent not in frames:
            frames.append(parent)
        return frames

    def pose(self, lineage: list[str]) -> Transform | None:
        """Return the pose of the first frame in the last, once every step is known."""
        pose = Transform()
        for frame in reversed(lineage[:-1]):
            if frame not in self.latest:
                return None
            pose = pose.then(self.latest[frame])
        return pose


def static_frames(bag: Bag) -> FrameTree:
    """Return the frames that the bag's static transforms join."""
    tree = FrameTree()
    topics = [topic for topic in bag.topics(TF_TYPES) if is_static(topic)]
    for _, _, message in bag.messages(topics):
        for stamped in message.transforms if message else ():
            tree.add(stamped)
    return tree


def is_static(topic: str) -> bool:
    return topic.endswith("tf_static")


def frame_name(name: str) -> str:
    return name.strip().removeprefix("/")  # as ROS 1 wrote it


def _parts(transform: Any) -> tuple[Vector, Quaternion]:
    at, q = transform.translation, transform.rotation
    return (at.x, at.y, at.z), (q.x, q.y, q.z, q.w)


def _product(p: Quaternion, q: Quaternion) -> Quaternion:
    (x, y, z, w), (a, b, c, d) = p, q
    return (
        w * a + x * d + y * c - z * b,
        w * b + y * d + z * a - x * c,
        w * c + z * d + x * b - y * a,
        w * d - x * a - y * b - z * c,
    )
