"""One tag and sound wheels, and the ROS messages of sensors that are set up wrong."""

import cmath
import math
from functools import cache
from itertools import pairwise

import numpy as np

from bench.scenes import Scene
from support.drive_files import about_z, header, xyzw
from uwb_pose.models.motion import odometry_step
from uwb_pose.pose import Pose, Trajectory, wrap_angle

SCENE = Scene(tags=1, duration=10, rate=10)
EPOCH = 1_700_000_000  # s, the stamp of its start
CAMERA = 0.2 + 0.1j, math.pi / 2  # where it is on the base, and how it is turned


def imu(scale, scene=SCENE):
    """Yield the time and the fields of each Imu message."""
    for it in scene.gyro:
        turning = xyzw((0.0, 0.0, scale * it.yaw_rate))
        yield it.time, {"header": header(EPOCH + it.time, "imu"), "angular_velocity": turning}


def wheels(*, camera=False, twist_only=False, lead=0.0, scene=SCENE):
    """The same of each Odometry message. With a `lead`, it stands that long before the drive."""
    first, (arm, turn) = scene.odometry[0], CAMERA if camera else (0j, 0.0)
    parked = [
        type(first)(t, first.x, first.y, first.yaw) for t in np.arange(-lead, 0, 0.04).tolist()
    ]
    steps = parked + scene.odometry
    for before, it in pairwise(steps):
        fields = {"header": header(EPOCH + it.time, "odom")}
        fields["child_frame_id"] = "camera" if camera else "base_link"
        if twist_only:
            chord, turned = (value / (it.time - before.time) for value in odometry_step(before, it))
            twist = {"linear": xyzw((chord.real, chord.imag)), "angular": xyzw((0.0, 0.0, turned))}
            fields |= {"twist": {"twist": twist}, "pose": {"pose": {"orientation": {"w": 1.0}}}}
        else:
            at = complex(it.x, it.y) + cmath.rect(1, it.yaw) * arm
            turned = xyzw(map(float, about_z(it.yaw + turn)))
            fields["pose"] = {"pose": {"position": xyzw((at.real, at.imag)), "orientation": turned}}
        yield it.time, fields


@cache
def _sound():
    return Trajectory.from_poses(e for e in SCENE.track(odometry=True)[0] if isinstance(e, Pose))


def assert_as_good_as_the_wheels_alone(poses):
    """`poses` is a Trajectory on the stamps of the messages."""
    sound, time = _sound(), poses.time - EPOCH
    cells = [np.unique((5 * it).astype(int)) for it in (sound.time, time)]
    assert np.isin(*cells).mean() > 0.9
    sound = sound.at(time)
    assert np.hypot(poses.x - sound.x, poses.y - sound.y).mean() < 0.02
    assert np.degrees(abs(wrap_angle(poses.yaw - sound.yaw))).mean() < 1.5
