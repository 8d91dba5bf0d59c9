"""Starts the estimator, and Nav2 at its first pose. docs/nav2.md is the reference."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from ament_index_python.packages import get_packages_with_prefixes
from launch import Action, LaunchContext, LaunchDescription
from launch.launch_description_sources.python_launch_file_utilities import (
    load_python_launch_file_as_module,
)
from launch.logging import get_logger

from uwb_pose.errors import UwbPoseError
from uwb_pose.nodes.frames import Frames
from uwb_pose.nodes.launching import after_first_pose
from uwb_pose.nodes.parameter_file import parameters_of
from uwb_pose.nodes.view import anchor_points
from uwb_pose.simulation.drive import Drive

estimator = load_python_launch_file_as_module(str(Path(__file__).with_name("estimator.launch.py")))

ARGUMENTS = estimator.ARGUMENTS | {
    "map": ("", "a map's YAML file; with none, Nav2 plans in an empty window around the robot"),
    "scan": ("", "a topic of sensor_msgs/LaserScan, for obstacles"),
    "nav2_params_file": ("", "Nav2 parameters that beat those of config/nav2_params.yaml"),
}
DEFAULTS = {
    "odometry": "odom",
    "tf": "map_to_odom",
    "transform_tolerance": 1.0,  # s; a longer gap in the poses aborts the goal
    "dead_reckoning_timeout": 20.0,  # s
}
UNSMOOTHED = ("cmd_vel", "cmd_vel_nav")
SERVERS = {  # node: package and remappings, in the order in which they are activated
    "map_server": ("nav2_map_server",),
    "controller_server": ("nav2_controller", UNSMOOTHED),
    "planner_server": ("nav2_planner",),
    "behavior_server": ("nav2_behaviors", UNSMOOTHED),
    "velocity_smoother": ("nav2_velocity_smoother", UNSMOOTHED, ("cmd_vel_smoothed", "cmd_vel")),
    "bt_navigator": ("nav2_bt_navigator",),
}
MANAGER = "nav2_lifecycle_manager"
PLUGINS = ("nav2_navfn_planner", "nav2_regulated_pure_pursuit_controller")
MARGIN = 2.0  # m by which the robot and its goal may be outside the anchors
FINEST, MOST_CELLS = 0.1, 1000  # m, and cells along a side, of the window


def generate_launch_description() -> LaunchDescription:
    return estimator.describe(ARGUMENTS, _actions)


def _actions(context: LaunchContext) -> list[Action]:
    _require_nav2()
    setup = estimator.Setup(context)
    given = {name: context.launch_configurations[name].strip() for name in ARGUMENTS}
    home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser()
    # A virtual robot must not overwrite what the real one remembers.
    folder = setup.scratch if setup.sim else home / f"uwb_pose{setup.prefix}"
    setup.defaults |= DEFAULTS | {"state_file": str(folder / "state.yaml")}
    frames = setup.frames()
    if setup.sim and not given["truth"]:  # it waits for a goal, as on a dock
        dock = next(Drive(frames.layout).poses())
        at = frames.point_in_map(complex(dock.x, dock.y))
        setup.defaults["initial_pose"] = [at.real, at.imag, dock.yaw + frames.yaw]
        setup.robot |= {"speed": 0.0} | ({} if given["radio"] else {"rate": 20.0})  # spares the CPU

    servers = [name for name in SERVERS if given["map"] or name != "map_server"]
    file = setup.write("nav2.yaml", _parameters(setup, given, frames))
    nav2 = [
        setup.node(SERVERS[name][0], name, *SERVERS[name][1:], parameters=[file])
        for name in servers
    ]
    managed = {"autostart": True, "node_names": servers}
    name = "lifecycle_manager_navigation"  # rviz2's Nav2 panel looks for it
    nav2.append(setup.node(MANAGER, "lifecycle_manager", name=name, parameters=[file, managed]))
    return [*setup.actions(), after_first_pose(*nav2, namespace=setup.prefix or "/")]


def _require_nav2() -> None:
    needed = {MANAGER, *PLUGINS, *(package for package, *_ in SERVERS.values())}
    if missing := needed - get_packages_with_prefixes().keys():
        distribution = os.environ.get("ROS_DISTRO", "$ROS_DISTRO")
        raise UwbPoseError(
            f"Nav2 is not installed, or lacks {min(missing)}; "
            f"run: sudo apt install ros-{distribution}-navigation2"
        )


def _parameters(setup: Any, given: dict[str, str], frames: Frames) -> dict[str, Any]:
    """Return each node's: our file, then what follows from the arguments, then the user's file."""
    odometry = {"odom_topic": setup.estimator["odometry"] or "odom"}
    base = {"robot_base_frame": frames.base}
    layers = ["obstacle_layer"] * bool(given["scan"]) + ["inflation_layer"]
    scan = given["scan"] if given["scan"].startswith("/") else f"{setup.prefix}/{given['scan']}"
    costmap = base | {"plugins": layers, "obstacle_layer.scan.topic": scan}
    floor = {"plugins": ["static_layer", *layers]} if given["map"] else _window(frames)
    # Humble's behaviours know one frame, and work in the local costmap's.
    humble = os.environ.get("ROS_DISTRO") == "humble"
    behaving = {"local_frame": frames.odom, "global_frame": frames.odom if humble else frames.map}
    nodes = {
        "map_server": {
            "yaml_filename": given["map"] and estimator.existing(given["map"]),
            "frame_id": frames.map,
        },
        "controller_server": odometry,
        "local_costmap/local_costmap": costmap
        | {"global_frame": frames.odom, "plugins": [*layers]},
        "planner_server": {},
        "global_costmap/global_costmap": costmap | floor | {"global_frame": frames.map},
        "behavior_server": base | behaving,
        "velocity_smoother": odometry,
        "bt_navigator": base | odometry | {"global_frame": frames.map},
        "lifecycle_manager_navigation": {},
    }
    own = given["nav2_params_file"] and Path(estimator.existing(given["nav2_params_file"]))
    if own and "cmd_vel_out_topic" in parameters_of("/collision_monitor", own):
        get_logger("uwb_pose").warning(
            "no collision monitor is started; for that, use your own bringup, as docs/nav2.md shows"
        )
    sections = {}
    for name, values in nodes.items():
        values = parameters_of(f"/{name}", estimator.CONFIG / "nav2_params.yaml") | values
        for prefix in ("", setup.prefix) if own else ():  # Nav2's files leave out the namespace
            values |= parameters_of(f"{prefix}/{name}", own)
        values["use_sim_time"] = setup.estimator.get("use_sim_time") is True
        if name == "map_server":
            values |= nodes[name]  # Nav2's files name a map of their own
        sections[f"{setup.prefix}/{name}"] = {"ros__parameters": values}
    return sections


def _window(frames: Frames) -> dict[str, Any]:
    """It is centred on the robot, so from one corner of the room it must reach the other."""
    side = 2 * math.ceil(math.hypot(*np.ptp(anchor_points(frames), axis=0)[:2]) + MARGIN)
    size = {"width": side, "height": side, "resolution": max(FINEST, side / MOST_CELLS)}
    return size | {"rolling_window": True, "track_unknown_space": False}
