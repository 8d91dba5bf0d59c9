"""The node behind `sim:=true`: a virtual radio, and the robot that has it."""

import itertools
import math
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry as OdometryMessage
from tf2_ros import TransformBroadcaster

from uwb_pose.models.motion import odometry_step
from uwb_pose.motion import Odometry
from uwb_pose.nodes.messages import set_pose, set_stamp, set_yaw, transform, yaw_of
from uwb_pose.nodes.stage import StageNode, Status
from uwb_pose.nodes.topic_input import (
    MalformedError,
    TopicInput,
    check_pose,
    full_topic_name,
    valid_time,
)
from uwb_pose.radios.known import LINKTRACK, RADIOS
from uwb_pose.ranges import Ranges
from uwb_pose.settings import setting, validate
from uwb_pose.simulation.drive import Drive, DriveSettings
from uwb_pose.simulation.player import Player
from uwb_pose.simulation.robot import Robot

_TWIST_VARIANCE = 1e-3  # (m/s)² and (rad/s)²; a fusion stack reads zero as certainty
_LATE = 0.1  # s


@dataclass(frozen=True)
class _Settings:
    radio: str = setting(LINKTRACK.name, "the kind of radio", choices=tuple(RADIOS))
    link: str = setting("", "a fixed name for the virtual port")
    truth: str = setting("", "a topic with the true pose of another simulator's robot")
    odometry: str = setting("", "the topic of the robot's odometry; empty for none")
    send_tf: bool = setting(True, "send the odometry as a transform too")
    odom_frame: str = setting("odom", "the odometry's frame")
    base_frame: str = setting("base_link", "the robot's frame")

    def __post_init__(self) -> None:
        validate(self)


class SimulatorNode(StageNode):
    def __init__(self) -> None:
        super().__init__("virtual_linktrack")
        self._settings = settings = self.parameters.settings(_Settings)
        radio, drive = RADIOS[settings.radio], self.parameters.settings(DriveSettings)
        drive = drive if self.parameters.is_given("rate") else replace(drive, rate=radio.rate)
        self._drive = Drive(self.parameters.layout(), drive, radio)
        self._robot = Robot(self._drive.poses())
        self._told: SimpleQueue[Odometry | None] = SimpleQueue()
        if settings.truth:
            kinds, wanted = (PoseStamped, OdometryMessage), "a stamp and the true pose"
            self._input = TopicInput(self, kinds, settings.truth, self._hear_truth, wanted)
        else:
            self._input = TopicInput(self, (Twist, TwistStamped), "cmd_vel", self._obey, "numbers")
        link = Path(settings.link) if settings.link else None
        self._player = Player(self._drive.layout, link=link, radio=radio)
        self.get_logger().info(f"a virtual {radio.name} is on {', '.join(self._player.ports)}")

    def work(self) -> None:
        with closing(self._player):
            if not self._settings.truth:
                self._run_robot()
                return
            for ranges in self._drive.ranges_along(self._cycles_of_truth()):
                self._player.send(ranges)

    def stop(self) -> None:
        self._player.stop()
        self._told.put(None)

    def check(self) -> Status:
        status = Status(True, [], {})
        self._input.add_to(status)
        return status

    def _obey(self, message: Any) -> None:
        twist = getattr(message, "twist", message)
        if not math.isfinite(twist.linear.x + twist.angular.z):
            raise MalformedError("a velocity that is not finite")
        self._robot.command(twist.linear.x, twist.angular.z)

    def _hear_truth(self, message: Any) -> None:
        stamp, pose = valid_time(message.header.stamp), getattr(message.pose, "pose", message.pose)
        check_pose(pose.position, pose.orientation)
        self._told.put(Odometry(stamp, pose.position.x, pose.position.y, yaw_of(pose.orientation)))

    def _cycles_of_truth(self) -> Iterator[Odometry]:
        """Yield the first pose of each ranging period, on a clock that never goes back."""
        elapsed, before, cycle = 0.0, math.inf, -1
        for pose in iter(self._told.get, None):
            elapsed, before = elapsed + max(pose.time - before, 0.0), pose.time
            if (due := round(elapsed * self._drive.settings.rate)) > cycle:
                cycle = due
                yield replace(pose, time=elapsed)

    def _run_robot(self) -> None:
        drive, (truth, *copies) = self._drive, itertools.tee(self._robot.poses(), 3)
        publisher, message = self.create_publisher(PoseStamped, "uwb/truth", 10), PoseStamped()
        message.header.frame_id = drive.layout.frame_id
        wheels = _Wheels(self, self._settings) if self._settings.odometry else None
        played = self._player.play(_never_late(drive.ranges_along(copies[0])))
        cycles = zip(played, truth, drive.odometry_along(copies[1]), strict=False)
        for (_, stamp), pose, odometry in cycles:
            if wheels:
                wheels.send(replace(odometry, time=stamp))
            if publisher.get_subscription_count():
                set_pose(message, replace(pose, time=stamp), drive.layout.base_height)
                publisher.publish(message)


def _never_late(cycles: Iterator[Ranges]) -> Iterator[Ranges]:
    """On a machine that is too slow, the robot loses time, and its stamps stay current."""
    start, lost = time.monotonic(), 0.0
    for ranges in cycles:
        lost = max(lost, time.monotonic() - start - ranges.time - _LATE)
        yield replace(ranges, time=ranges.time + lost)


class _Wheels:
    def __init__(self, node: StageNode, settings: _Settings) -> None:
        topic = full_topic_name(node, settings.odometry)
        self._publisher = node.create_publisher(OdometryMessage, topic, 100)
        self._broadcaster = TransformBroadcaster(node) if settings.send_tf else None
        self._link = link = transform(settings.odom_frame, settings.base_frame)
        self._message = OdometryMessage(header=link.header, child_frame_id=link.child_frame_id)
        self._message.pose.pose.orientation = link.transform.rotation
        self._message.twist.covariance[::7] = _TWIST_VARIANCE
        self._before = Odometry(-math.inf, 0.0, 0.0, 0.0)

    def send(self, odometry: Odometry) -> None:
        set_stamp(self._message.header.stamp, odometry.time)
        set_yaw(self._message.pose.pose.orientation, odometry.yaw)
        for point in (self._message.pose.pose.position, self._link.transform.translation):
            point.x, point.y = odometry.x, odometry.y
        chord, turn = odometry_step(self._before, odometry)
        twist, span = self._message.twist.twist, odometry.time - self._before.time
        twist.linear.x, twist.linear.y = chord.real / span, chord.imag / span
        twist.angular.z, self._before = turn / span, odometry
        self._publisher.publish(self._message)
        if self._broadcaster:
            self._broadcaster.sendTransform(self._link)
