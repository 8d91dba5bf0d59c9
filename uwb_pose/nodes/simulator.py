"""The node behind `sim:=true`: a virtual radio, and the robot that has it."""

import itertools
import math
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry as OdometryMessage

from uwb_pose.models.motion import odometry_step
from uwb_pose.motion import Odometry
from uwb_pose.nodes.messages import pose_of, set_pose, yaw_of
from uwb_pose.nodes.stage import StageNode, Work
from uwb_pose.nodes.tf_tree import TfLink
from uwb_pose.nodes.topic_input import (
    MalformedError,
    TopicInput,
    check_pose,
    full_topic_name,
    valid_time,
)
from uwb_pose.radios.known import LINKTRACK, RADIOS
from uwb_pose.settings import setting, validate
from uwb_pose.simulation.drive import Drive, DriveSettings
from uwb_pose.simulation.player import Player
from uwb_pose.simulation.robot import Robot

_COMMANDS = Twist, TwistStamped
_TWIST_VARIANCE = 1e-3  # (m/s)² and (rad/s)²; a fusion stack reads zero as certainty
_LATE = 0.1  # s; on a slower machine the robot loses time, and its stamps stay current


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
    def __init__(self, **options: Any) -> None:
        super().__init__("virtual_linktrack", **options)
        self._settings = settings = self.parameters.settings(_Settings)
        radio, drive = RADIOS[settings.radio], self.parameters.settings(DriveSettings)
        drive = drive if self.parameters.is_given("rate") else replace(drive, rate=radio.rate)
        self._drive = Drive(self.parameters.layout(), drive, radio)
        self._robot = Robot(self._drive.poses())
        # The true pose that was last told, on a clock that never goes back; its stamp and cycle.
        self._told, self._stamp, self._cycle = Odometry(0.0, 0.0, 0.0, 0.0), math.inf, -1
        self._told_ranges = self._drive.ranges_along(iter(lambda: self._told, None))
        if settings.truth:
            kinds, wanted = (PoseStamped, OdometryMessage), "a stamp and the true pose"
            self.inputs = [TopicInput(self, kinds, settings.truth, self._hear_truth, wanted)]
        else:
            self.inputs = [TopicInput(self, _COMMANDS, "cmd_vel", self._obey, "numbers")]
            self.jobs.append(self._run_robot)
        link = Path(settings.link) if settings.link else None
        self._player = Player(self._drive.layout, link=link, radio=radio)
        self.get_logger().info(f"a virtual {radio.name} is on {', '.join(self._player.ports)}")

    def _run_robot(self, patience: float) -> Work:
        drive, (truth, *copies) = self._drive, itertools.tee(self._robot.poses(), 3)
        publisher, message = self.create_publisher(PoseStamped, "uwb/truth", 10), PoseStamped()
        message.header.frame_id = drive.layout.frame_id
        wheels = _Wheels(self, self._settings) if self._settings.odometry else None
        measured = drive.ranges_along(copies[0]), drive.odometry_along(copies[1])
        start, epoch, lost = time.monotonic(), time.time(), 0.0
        for pose, ranges, odometry in zip(truth, *measured, strict=True):
            lost = max(lost, time.monotonic() - start - pose.time - _LATE)
            due = pose.time + lost
            while time.monotonic() < start + due:
                self.wait(min(start + due - time.monotonic(), patience))
                yield
            self._player.send(replace(ranges, time=due))
            if wheels:
                wheels.send(replace(odometry, time=epoch + due))
            if publisher.get_subscription_count():
                set_pose(message, replace(pose, time=epoch + due), drive.layout.base_height)
                publisher.publish(message)
            yield

    def close(self) -> None:
        self._player.close()

    def _obey(self, message: Any) -> None:
        twist = getattr(message, "twist", message)
        if not math.isfinite(twist.linear.x + twist.angular.z):
            raise MalformedError("a velocity that is not finite")
        self._robot.command(twist.linear.x, twist.angular.z)

    def _hear_truth(self, message: Any) -> None:
        """Send ranges for the first pose of each ranging period."""
        stamp, pose = valid_time(message.header.stamp), pose_of(message)
        check_pose(pose.position, pose.orientation)
        elapsed, self._stamp = self._told.time + max(stamp - self._stamp, 0.0), stamp
        self._told = Odometry(elapsed, pose.position.x, pose.position.y, yaw_of(pose.orientation))
        if (cycle := round(elapsed * self._drive.settings.rate)) > self._cycle:
            self._cycle = cycle
            self._player.send(next(self._told_ranges))


class _Wheels:
    def __init__(self, node: StageNode, settings: _Settings) -> None:
        topic = full_topic_name(node, settings.odometry)
        self._publisher = node.create_publisher(OdometryMessage, topic, 100)
        self._link = None
        if settings.send_tf:
            self._link = TfLink(node, settings.odom_frame, settings.base_frame)
        self._message = OdometryMessage(child_frame_id=settings.base_frame)
        self._message.header.frame_id = settings.odom_frame
        self._message.twist.covariance[::7] = _TWIST_VARIANCE
        self._before = Odometry(-math.inf, 0.0, 0.0, 0.0)

    def send(self, odometry: Odometry) -> None:
        set_pose(self._message, odometry, 0.0)
        chord, turn = odometry_step(self._before, odometry)
        twist, span = self._message.twist.twist, odometry.time - self._before.time
        twist.linear.x, twist.linear.y = chord.real / span, chord.imag / span
        twist.angular.z, self._before = turn / span, odometry
        self._publisher.publish(self._message)
        if self._link:
            self._link.send(odometry.time, odometry.x, odometry.y, 0.0, odometry.yaw)
