"""The node behind `sim:=true`: a virtual radio, and the odometry of the robot that has it."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from nav_msgs.msg import Odometry as OdometryMessage
from tf2_ros import TransformBroadcaster

from uwb_pose.models.motion import odometry_step
from uwb_pose.motion import Odometry
from uwb_pose.nodes.messages import set_stamp, set_yaw, transform
from uwb_pose.nodes.stage import StageNode, Status
from uwb_pose.nodes.topic_input import full_topic_name
from uwb_pose.radios.known import LINKTRACK, RADIOS
from uwb_pose.settings import setting, validate
from uwb_pose.simulation.drive import Drive, DriveSettings
from uwb_pose.simulation.player import Player

_TWIST_VARIANCE = 1e-3  # (m/s)² and (rad/s)²; a fusion stack reads zero as certainty


@dataclass(frozen=True)
class _Settings:
    radio: str = setting(LINKTRACK.name, "the kind of radio", choices=tuple(RADIOS))
    link: str = setting("", "a fixed name for the virtual port")
    odometry: str = setting("", "the topic of the robot's odometry; empty for none")
    send_tf: bool = setting(True, "send the odometry as a transform too")
    odom_frame: str = setting("odom", "the odometry's frame")
    base_frame: str = setting("base_link", "the robot's frame")

    def __post_init__(self) -> None:
        validate(self)


class SimulatorNode(StageNode):
    def __init__(self) -> None:
        super().__init__("virtual_linktrack")
        settings = self.parameters.settings(_Settings)
        radio, drive = RADIOS[settings.radio], self.parameters.settings(DriveSettings)
        drive = drive if self.parameters.is_given("rate") else replace(drive, rate=radio.rate)
        self._drive = Drive(self.parameters.layout(), drive, radio)
        self._publisher = self._broadcaster = None
        if settings.odometry:
            topic = full_topic_name(self, settings.odometry)
            self._publisher = self.create_publisher(OdometryMessage, topic, 100)
            self._broadcaster = TransformBroadcaster(self) if settings.send_tf else None
        self._transform = transform(settings.odom_frame, settings.base_frame)
        self._message = OdometryMessage(
            header=self._transform.header, child_frame_id=settings.base_frame
        )
        self._message.pose.pose.orientation = self._transform.transform.rotation
        self._message.twist.covariance[::7] = _TWIST_VARIANCE
        link = Path(settings.link) if settings.link else None
        self._player = Player(self._drive.layout, link=link, radio=radio)
        self.get_logger().info(f"a virtual {radio.name} is on {', '.join(self._player.ports)}")

    def work(self) -> None:
        before = None
        with closing(self._player):
            for odometry in self._player.drive(self._drive):
                if self._publisher:
                    self._fill(odometry, before)
                    self._publisher.publish(self._message)
                if self._broadcaster:
                    self._broadcaster.sendTransform(self._transform)
                before = odometry

    def stop(self) -> None:
        self._player.stop()

    def check(self) -> Status:
        return Status(True, [], {})

    def _fill(self, odometry: Odometry, before: Odometry | None) -> None:
        set_stamp(self._message.header.stamp, odometry.time)
        set_yaw(self._message.pose.pose.orientation, odometry.yaw)
        for point in (self._message.pose.pose.position, self._transform.transform.translation):
            point.x, point.y = odometry.x, odometry.y
        if before is not None:
            chord, turn = odometry_step(before, odometry)
            twist, rate = self._message.twist.twist, self._drive.settings.rate
            twist.linear.x, twist.linear.y = chord.real * rate, chord.imag * rate
            twist.angular.z = turn * rate
