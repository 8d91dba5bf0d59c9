"""The path and the markers, for rviz2. They cost nothing until somebody subscribes."""

from __future__ import annotations

import cmath
from collections import deque

import numpy as np
from geometry_msgs.msg import Point, PoseStamped, Vector3
from nav_msgs.msg import Path
from rclpy.duration import Duration
from rclpy.node import Node
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from uwb_pose.layout import Layout
from uwb_pose.nodes.frames import Frames
from uwb_pose.nodes.messages import set_pose
from uwb_pose.pose import Pose
from uwb_pose.ranges import Ranges
from uwb_pose.timeline.period import SILENCE

_PERIOD = 0.2  # s
_PATH_LENGTH = 600  # poses, so two minutes
_LINK_MEMORY = 1.0  # s for which a link is drawn after it was heard
_LABEL_RISE = 0.25  # m
_BLUE = ColorRGBA(r=0.2, g=0.5, b=1.0, a=1.0)
_WHITE = ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)
_ORANGE = ColorRGBA(r=1.0, g=0.6, b=0.1, a=1.0)
_GREEN = ColorRGBA(r=0.3, g=0.8, b=0.4, a=0.4)
_RED = ColorRGBA(r=1.0, g=0.1, b=0.1, a=1.0)


class Display:
    """Set `pose` to the newest pose in the map."""

    def __init__(self, node: Node, frames: Frames, layout: Layout) -> None:
        self.pose: Pose | None = None
        self._layout = layout
        self._header = Header(frame_id=frames.map)
        self._path_publisher = node.create_publisher(Path, "uwb/path", 1)
        self._marker_publisher = node.create_publisher(MarkerArray, "uwb/markers", 1)
        self._anchors = {
            anchor: _point(frames.point_in_map(complex(x, y)), z)
            for anchor, (x, y, z) in layout.anchors.items()
        }
        self._heard = np.full(layout.link_count + 1, -np.inf)  # the last takes the unknown links
        self._path: deque[PoseStamped] = deque(maxlen=_PATH_LENGTH)
        self._drawn: Pose | None = None
        self._watched = False
        self._timer = node.create_timer(_PERIOD, self._draw)
        self._timer.cancel()

    def hear(self, ranges: Ranges) -> None:
        if self._watched:
            self._heard[self._layout.link_index(ranges)] = ranges.time

    def check(self) -> None:
        """Start or stop drawing, as subscribers come and go."""
        publishers = (self._path_publisher, self._marker_publisher)
        watched = any(publisher.get_subscription_count() for publisher in publishers)
        if watched and not self._watched:
            self._timer.reset()
        elif not watched:
            self._timer.cancel()
            self._path.clear()
        self._watched = watched

    def _draw(self) -> None:
        pose = self.pose
        fresh = None if pose is self._drawn else pose
        if fresh is not None:
            if self._drawn is not None and fresh.time < self._drawn.time:
                self._path.clear()
            self._path.append(PoseStamped(header=Header(frame_id=self._header.frame_id)))
            set_pose(self._path[-1], fresh, self._layout.base_height)
            self._drawn, self._header = fresh, self._path[-1].header
            if self._path_publisher.get_subscription_count():
                self._path_publisher.publish(Path(header=self._header, poses=list(self._path)))
        if self._marker_publisher.get_subscription_count():
            markers = self._anchor_markers() + (self._robot_markers(fresh) if fresh else [])
            self._marker_publisher.publish(MarkerArray(markers=markers))

    def _anchor_markers(self) -> list[Marker]:
        spheres = list(self._anchors.values())
        markers = [self._marker("anchors", Marker.SPHERE_LIST, 0.15, _BLUE, spheres)]
        for order, (anchor, at) in enumerate(self._anchors.items()):
            label = self._marker("anchor_labels", Marker.TEXT_VIEW_FACING, 0.25, _WHITE, [])
            label.id, label.text = order, f"A{anchor}"
            label.pose.position = Point(x=at.x, y=at.y, z=at.z + _LABEL_RISE)
            markers.append(label)
        return markers

    def _robot_markers(self, pose: Pose) -> list[Marker]:
        position, rotation = complex(pose.x, pose.y), cmath.exp(1j * pose.yaw)
        tags = {
            tag: _point(position + rotation * complex(x, y), z + self._layout.base_height)
            for tag, (x, y, z) in self._layout.tags.items()
        }
        lines = self._marker("links", Marker.LINE_LIST, 0.01, _GREEN, [])
        for index in np.flatnonzero(abs(self._heard[:-1] - pose.time) < _LINK_MEMORY):
            tag, anchor = link = self._layout.link(int(index))
            lines.points += [tags[tag], self._anchors[anchor]]
            lines.colors += [_RED if link in pose.distrusted else _GREEN] * 2
        markers = [self._marker("tags", Marker.SPHERE_LIST, 0.08, _ORANGE, list(tags.values()))]
        markers += [lines] if lines.points else []
        for marker in markers:
            marker.lifetime = Duration(seconds=SILENCE).to_msg()
        return markers

    def _marker(
        self, name: str, shape: int, size: float, color: ColorRGBA, points: list[Point]
    ) -> Marker:
        # rviz2 warns of a scale that the shape does not use.
        scale = Vector3(x=size, y=size, z=size)
        if shape == Marker.LINE_LIST:
            scale = Vector3(x=size)
        elif shape == Marker.TEXT_VIEW_FACING:
            scale = Vector3(z=size)
        return Marker(
            header=self._header, ns=name, type=shape, scale=scale, color=color, points=points
        )


def _point(position: complex, z: float) -> Point:
    return Point(x=position.real, y=position.imag, z=z)
