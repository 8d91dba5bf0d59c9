"""Starts the driver, the calibration node and the estimator. docs/ros.md is the reference."""

import tempfile
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import get_package_prefix, get_package_share_directory
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction
from launch.events.process import ProcessExited
from launch_ros.actions import Node
from launch_ros.utilities import make_namespace_absolute, prefix_namespace

from uwb_pose.calibration.file import load_calibration
from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout_file import load_layout

CONFIG = Path(get_package_share_directory("uwb_pose")) / "config"
STAGES = ("driver", "calibration", "estimator")
KNOWN_ERROR = 1  # a node's exit status when it has said what is wrong

# Name: default and description. An empty default leaves the value to the parameter file.
ARGUMENTS = {
    "ports": ("", "serial ports, comma-separated"),
    "baud": ("", "the devices' baud rate"),
    "layout": ("", "the layout file; with sim:=true, the example by default"),
    "calibration": ("", "the calibration file"),
    "params_file": ("", "a parameter file, such as a copy of config/params.yaml"),
    "filter": ("", "true smooths the poses over time"),
    "tf": ("", "map_to_base (the default), map_to_odom or none"),
    "use_sim_time": ("", "true takes the time from /clock"),
    "namespace": ("", "the robot's namespace"),
    "shared_tf": ("false", "true keeps /tf out of the namespace"),
    "driver": ("true", "false takes uwb/ranges_raw from a bag or from another host"),
    "composed": ("true", "false gives each node a process of its own"),
    "sim": ("false", "true adds a virtual LinkTrack"),
    "rviz": ("false", "true adds rviz2"),
}


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_actions)])


def _actions(context: LaunchContext) -> list[Action]:
    given = {name: context.launch_configurations[name].strip() for name in ARGUMENTS}
    scratch = tempfile.TemporaryDirectory(prefix="uwb_pose-")
    context.extend_globals({scratch.name: scratch})  # it is deleted with the launch
    actions = [_simulator(given, Path(scratch.name))] if _flag(given, "sim") else []

    outer = context.launch_configurations.get("ros_namespace")
    namespace = make_namespace_absolute(prefix_namespace(outer, given["namespace"] or None)) or "/"
    files = [_existing(given["params_file"])] if given["params_file"] else []
    if overrides := _overrides(given, namespace):
        files.append(str(Path(scratch.name) / "arguments.yaml"))
        Path(files[-1]).write_text(yaml.safe_dump(overrides))
    # As in Nav2, a robot in a namespace has a TF tree of its own.
    remappings = [] if _flag(given, "shared_tf") else [("/tf", "tf"), ("/tf_static", "tf_static")]
    common = {"namespace": namespace, "remappings": remappings, "output": "screen"}

    driver = _flag(given, "driver")
    executables: dict[str, list[str]] = {stage: [] for stage in (STAGES if driver else STAGES[1:])}
    if _flag(given, "composed"):
        executables = {"composed": [] if driver else ["--no-driver"]}
    actions += [
        Node(
            package="uwb_pose",
            executable=f"{name}_node",
            arguments=arguments,
            parameters=files,
            respawn=True,
            respawn_delay=1.0,
            on_exit=_stop_on_known_error,
            **common,
        )
        for name, arguments in executables.items()
    ]
    if _flag(given, "rviz"):
        view = ["-d", str(CONFIG / "uwb_pose.rviz")]
        clock = {"use_sim_time": _flag(given, "use_sim_time")}
        actions.append(
            Node(package="rviz2", executable="rviz2", arguments=view, parameters=[clock], **common)
        )
    return actions


def _simulator(given: dict[str, str], scratch: Path) -> Action:
    """Return the virtual device, and point `given` at it."""
    if given["ports"] or not _flag(given, "driver"):
        raise UwbPoseError("sim:=true brings its own port; leave out ports:= and driver:=false")
    given["layout"] = given["layout"] or str(CONFIG / "layout.yaml")
    given["ports"] = str(scratch / "uwb")
    command = Path(get_package_prefix("uwb_pose")) / "lib" / "uwb_pose" / "uwb-pose"
    options = ["--layout", _existing(given["layout"]), "--link", given["ports"]]
    return ExecuteProcess(
        cmd=[str(command), "simulate", *options],
        name="virtual_linktrack",
        output="screen",
        on_exit=_stop_on_known_error,
    )


def _overrides(given: dict[str, str], namespace: str) -> dict[str, Any]:
    """Return a parameter file with what the user set, and no more: it beats their own file."""
    shared: dict[str, Any] = {}
    if given["layout"]:
        shared["layout"] = _existing(given["layout"])
        load_layout(Path(shared["layout"]))  # fails once, here, and not in every node
    elif not given["params_file"]:
        raise UwbPoseError(
            "no layout is given; add layout:=FILE, or try the example with sim:=true"
        )
    if given["use_sim_time"]:
        shared["use_sim_time"] = _flag(given, "use_sim_time")
    driver, calibration, estimator = dict(shared), dict(shared), dict(shared)
    if given["calibration"]:
        calibration["calibration"] = estimator["calibration"] = _existing(given["calibration"])
        load_calibration(Path(calibration["calibration"]))
    if given["ports"]:
        driver["ports"] = given["ports"]
    if given["baud"]:
        driver["baud"] = int(given["baud"]) if given["baud"].isdecimal() else given["baud"]
    if given["filter"]:
        estimator["filter"] = _flag(given, "filter")
    if given["tf"]:
        estimator["tf"] = given["tf"]
    # Of two keys that match a node, the one seen later wins, so both usual forms are set.
    return {
        f"{prefix}/uwb_{stage}": {"ros__parameters": dict(values)}
        for prefix in ("/**", namespace.rstrip("/"))
        for stage, values in zip(STAGES, (driver, calibration, estimator), strict=True)
        if values
    }


def _flag(given: dict[str, str], name: str) -> bool:
    if given[name].lower() not in ("", "true", "false", "1", "0"):
        raise UwbPoseError(f"{name} is {given[name]!r}; it must be true or false")
    return given[name].lower() in ("true", "1")


def _existing(name: str) -> str:
    """ROS only warns of a missing parameter file, and the shell leaves `~` after `:=` alone."""
    path = Path(name).expanduser().absolute()
    if not path.is_file():
        raise UwbPoseError(f"there is no file {path}; check the launch arguments")
    return str(path)


def _stop_on_known_error(event: ProcessExited, context: LaunchContext) -> None:
    """A node that was killed is started again. One that refused its settings would only repeat."""
    if event.returncode == KNOWN_ERROR and not context.is_shutdown:
        raise UwbPoseError(f"{event.process_name} cannot run; its message above says why")
