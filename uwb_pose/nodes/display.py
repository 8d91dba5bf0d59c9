"""The path and the markers, for rviz2. They cost nothing until somebody subscribes."""

import cmath
import textwrap
from collections import deque

import numpy as np
from geometry_msgs.msg import Point, PoseStamped, Vector3
from nav_msgs.msg import Path
from rclpy.duration import Duration
from rclpy.node import Node
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from uwb_pose.nodes.first_pose import Causes
from uwb_pose.nodes.frames import Frames
from uwb_pose.nodes.messages import set_pose
from uwb_pose.nodes.view import anchor_points, middle_and_span
from uwb_pose.pose import Pose, Position
from uwb_pose.ranges import Ranges
from uwb_pose.timeline.period import SILENCE

_PERIOD, _SLOW_PERIOD = 0.2, 1.0  # s; the second is for a lack of CPU
_PATH_LENGTH = 600  # poses, so two minutes
_LINGER = 1.5  # s for which a link or a cause is drawn after it was heard
_USUAL_SPAN = 12.0  # m; in a larger room the camera is farther off, so the markers grow with it
_TEXT_HEIGHT = 0.25  # m, in a room of that span
_SPACE = 0.6  # of a text's height; left to rviz2, a space is a metre wide
_LINE = 60  # characters
_BLUE = ColorRGBA(r=0.2, g=0.5, b=1.0, a=1.0)
_WHITE = ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)
_ORANGE = ColorRGBA(r=1.0, g=0.6, b=0.1, a=1.0)
_GREEN = ColorRGBA(r=0.3, g=0.8, b=0.4, a=0.4)
_RED = ColorRGBA(r=1.0, g=0.1, b=0.1, a=1.0)


class Display:
    """Set `estimate` to the newest one, and `misplaced` as the estimator has it."""

    def __init__(self, node: Node, frames: Frames) -> None:
        self.misplaced: dict[int, tuple[float, float]] = {}
        self._node, self._frames, self._header = node, frames, Header(frame_id=frames.map)
        self._path_publisher = node.create_publisher(Path, "uwb/path", 1)
        self._marker_publisher = node.create_publisher(MarkerArray, "uwb/markers", 1)
        self._causes: Causes | None = None
        self._watched = False
        self._timer = node.create_timer(_PERIOD, self._draw)
        self._timer.cancel()
        self.arrange()

    def arrange(self) -> None:
        """Start afresh, as the layout or its place in the map has changed."""
        self._layout = layout = self._frames.layout
        anchors = self._frames.anchors_in_map().items()
        self._anchors = {anchor: _point(*at) for anchor, at in anchors}
        (x, y, _), span = middle_and_span(anchor_points(self._frames))
        self._middle = _point(complex(x, y), layout.base_height)
        self._zoom = max(span / _USUAL_SPAN, 1.0)
        self._heard = np.full(layout.link_count + 1, -np.inf)  # the last takes the unknown links
        self._path: deque[PoseStamped] = deque(maxlen=_PATH_LENGTH)
        self.estimate: Pose | Position | None = None
        self._drawn: Pose | Position | None = None

    def hear(self, ranges: Ranges) -> None:
        if self._watched:
            self._heard[self._layout.link_index(ranges)] = ranges.time

    def check(self, *, posed: bool, overloaded: bool = False) -> None:
        """Start or stop drawing, as subscribers come and go. `posed` says whether poses flow."""
        publishers = (self._path_publisher, self._marker_publisher)
        watched = any(publisher.get_subscription_count() for publisher in publishers)
        self._timer.timer_period_ns = round(1e9 * (_SLOW_PERIOD if overloaded else _PERIOD))
        if watched and not self._watched:
            self._timer.reset()
        elif not watched:
            self._timer.cancel()
            self._path.clear()
        self._watched = watched
        if watched and not posed:
            self._causes = self._causes or Causes(self._node)
        elif self._causes:
            self._causes.close()
            self._causes = None

    def _draw(self) -> None:
        estimate, robot = self.estimate, []
        if estimate is not None and estimate is not self._drawn:
            if self._drawn is not None and estimate.time < self._drawn.time:
                self._path.clear()
            self._drawn = estimate
            if isinstance(estimate, Pose):
                pose = self._frames.pose_in_map(estimate)
                self._extend_path(pose)
                robot = self._robot_markers(pose)
            else:
                point = self._frames.point_in_map(complex(estimate.x, estimate.y))
                at = _point(point, self._layout.base_height)
                robot = [self._marker("position", Marker.SPHERE_LIST, 0.25, _ORANGE, [at])]
        for marker in robot:
            marker.lifetime = Duration(seconds=SILENCE).to_msg()
        if self._marker_publisher.get_subscription_count():
            markers = self._anchor_markers() + self._cause_markers() + robot
            self._marker_publisher.publish(MarkerArray(markers=markers))

    def _extend_path(self, pose: Pose) -> None:
        self._path.append(PoseStamped(header=Header(frame_id=self._header.frame_id)))
        set_pose(self._path[-1], pose, self._layout.base_height)
        self._header = self._path[-1].header
        if self._path_publisher.get_subscription_count():
            self._path_publisher.publish(Path(header=self._header, poses=list(self._path)))

    def _anchor_markers(self) -> list[Marker]:
        markers = self._labelled("anchors", "anchor_labels", "A{}", self._anchors, _BLUE)
        seen = {
            anchor: _point(self._frames.point_in_map(complex(*at)), self._anchors[anchor].z)
            for anchor, at in self.misplaced.items()
            if anchor in self._anchors
        }
        if seen:
            ends = [end for anchor, at in seen.items() for end in (self._anchors[anchor], at)]
            markers += self._labelled("misplaced", "misplaced_labels", "A{}?", seen, _ORANGE)
            markers.append(self._marker("misplaced_by", Marker.LINE_LIST, 0.03, _ORANGE, ends))
        for marker in markers:  # or rviz2 would keep what a reload has taken away
            marker.lifetime = Duration(seconds=4 * SILENCE).to_msg()
        return markers

    def _labelled(
        self, name: str, labels: str, text: str, places: dict[int, Point], color: ColorRGBA
    ) -> list[Marker]:
        markers = [self._marker(name, Marker.SPHERE_LIST, 0.15, color, list(places.values()))]
        for order, (anchor, at) in enumerate(places.items()):
            above = Point(x=at.x, y=at.y, z=at.z + _TEXT_HEIGHT * self._zoom)
            markers.append(self._text(labels, text.format(anchor), above, _WHITE))
            markers[-1].id = order
        return markers

    def _cause_markers(self) -> list[Marker]:
        causes = " | ".join(self._causes.now()).split(" | ") if self._causes else []
        text = "\n".join(textwrap.fill(cause, _LINE) for cause in causes)
        if not text:
            return []
        # rviz2 looks up a glyph for each byte.
        text = text.replace("°", " deg").encode("ascii", "replace").decode()
        marker = self._text("cause", text, self._middle, _ORANGE)
        marker.lifetime = Duration(seconds=_LINGER).to_msg()
        return [marker]

    def _text(self, name: str, text: str, at: Point, color: ColorRGBA) -> Marker:
        marker = self._marker(name, Marker.TEXT_VIEW_FACING, _TEXT_HEIGHT, color, [])
        marker.text, marker.pose.position = text, at
        return marker

    def _robot_markers(self, pose: Pose) -> list[Marker]:
        position, rotation = complex(pose.x, pose.y), cmath.exp(1j * pose.yaw)
        tags = {
            tag: _point(position + rotation * complex(x, y), z + self._layout.base_height)
            for tag, (x, y, z) in self._layout.tags.items()
        }
        lines = self._marker("links", Marker.LINE_LIST, 0.01, _GREEN, [])
        for index in np.flatnonzero(abs(self._heard[:-1] - pose.time) < _LINGER):
            tag, anchor = link = self._layout.link(int(index))
            lines.points += [tags[tag], self._anchors[anchor]]
            lines.colors += [_RED if link in pose.distrusted else _GREEN] * 2
        markers = [self._marker("tags", Marker.SPHERE_LIST, 0.08, _ORANGE, list(tags.values()))]
        return markers + ([lines] if lines.points else [])

    def _marker(
        self, name: str, shape: int, size: float, color: ColorRGBA, points: list[Point]
    ) -> Marker:
        size *= self._zoom
        scale = Vector3(x=size, y=size, z=size)
        if shape == Marker.LINE_LIST:
            scale = Vector3(x=size)
        elif shape == Marker.TEXT_VIEW_FACING:
            scale = Vector3(x=_SPACE * size, z=size)
        return Marker(
            header=self._header, ns=name, type=shape, scale=scale, color=color, points=points
        )


def _point(position: complex, z: float) -> Point:
    return Point(x=position.real, y=position.imag, z=z)
