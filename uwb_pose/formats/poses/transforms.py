"""The frames of a recorded TF tree, and one frame's pose in another."""

import math
from typing import Any

from uwb_pose.formats.bags import Bag
from uwb_pose.mount import Mount, Transform

TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_BASES = ("base_link", "base_footprint")  # the nodes' default comes first


class FrameTree:
    """Each frame's parent, and its latest pose there."""

    def __init__(self) -> None:
        self.parents: dict[str, str] = {}
        self.latest: dict[str, Transform] = {}

    def add(self, stamped: Any) -> str | None:
        """Take a TransformStamped, and return its child frame if it holds a pose."""
        child = frame_name(stamped.child_frame_id)
        at, q = Transform.of(stamped.transform.translation, stamped.transform.rotation)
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

    def mount(self, frame: str, base: str | None = None) -> Mount | None:
        """Return where a sensor's frame is on the base, if these frames join the two."""
        lineage = self.lineage(frame_name(frame))
        joined = [it for it in (*lineage, *self.parents) if self.lineage(it)[-1] == lineage[-1]]
        names = [frame_name(base)] if base else _BASES
        bases = [it for name in names for it in joined if name in (it, it.rpartition("/")[2])]
        # The base moves in its parent, so by any other name it is the root of the static frames.
        if not bases and (base or len(lineage) == 1):
            return None if lineage[0] else Mount()
        sensor, found = self.pose(lineage), self.pose(self.lineage([*bases, lineage[-1]][0]))
        return Mount(sensor.inverse().then(found)) if sensor and found else None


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
