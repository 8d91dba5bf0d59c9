"""Starts the driver, the calibration node and the estimator. docs/ros.md is the reference."""

import tempfile
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import get_package_share_directory
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.events.process import ProcessExited
from launch_ros.actions import Node
from launch_ros.utilities import make_namespace_absolute, prefix_namespace

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.calibration import load_calibration
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.nodes.frames import Frames, FrameSettings
from uwb_pose.nodes.parameter_file import parameters_of
from uwb_pose.nodes.view import fit_view
from uwb_pose.radios.known import AUTO, LINKTRACK

CONFIG = Path(get_package_share_directory("uwb_pose")) / "config"
STAGES = ("driver", "calibration", "estimator")
KNOWN_ERROR = 1  # a node's exit status when it has said what is wrong

# Name: default and description. An empty default leaves the value to the parameter file.
ARGUMENTS = {
    "ports": ("", "serial ports, comma-separated"),
    "baud": ("", "the devices' baud rate; it is found if you leave it out"),
    "radio": ("", "the kind of radio, such as dwm1001; it is found if you leave it out"),
    "tags": ("", "each port's tag, comma-separated, for radios that name none"),
    "layout": ("", "the layout file; with sim:=true, the example by default"),
    "calibration": ("", "the calibration file"),
    "odometry": ("", "a topic of nav_msgs/Odometry, from the robot's wheels"),
    "gyro": ("", "a topic of sensor_msgs/Imu"),
    "params_file": ("", "a parameter file, such as a copy of config/params.yaml"),
    "filter": ("", "true smooths the poses over time"),
    "tf": ("", "map_to_base (the default), map_to_odom (the default with odometry) or none"),
    "use_sim_time": ("", "true takes the time from /clock"),
    "namespace": ("", "the robot's namespace"),
    "shared_tf": ("false", "true keeps /tf out of the namespace"),
    "driver": ("true", "false takes uwb/ranges_raw from a bag or from another host"),
    "nlink_topics": ("", "with driver:=false, the vendor's driver's topics, comma-separated"),
    "composed": ("true", "false gives each node a process of its own"),
    "sim": ("false", "true adds a virtual radio, and its odometry if odometry:= is given"),
    "blocked": ("", "with sim:=true, the fraction of the time for which each anchor is blocked"),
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
    folder = tempfile.TemporaryDirectory(prefix="uwb_pose-")
    context.extend_globals({folder.name: folder})  # it is deleted with the launch
    scratch = Path(folder.name)
    _complete_for_simulation(given, scratch)

    outer = context.launch_configurations.get("ros_namespace")
    namespace = make_namespace_absolute(prefix_namespace(outer, given["namespace"] or None)) or "/"
    files = [_existing(given["params_file"])] if given["params_file"] else []
    name = f"{namespace.rstrip('/')}/uwb_estimator"
    from_file = parameters_of(name, Path(files[0])) if files else {}
    overrides = _overrides(given, from_file)
    estimator = from_file | overrides["estimator"]  # all that it will be given
    # Of two keys that match a node, the one seen later wins, so both usual forms are set.
    sections = {
        f"{prefix}/uwb_{stage}": {"ros__parameters": dict(values)}
        for prefix in ("/**", namespace.rstrip("/"))
        for stage, values in overrides.items()
        if values
    }
    files += [_write(scratch / "arguments.yaml", sections)] if sections else []
    # As in Nav2, a robot in a namespace has a TF tree of its own.
    remappings = [] if _flag(given, "shared_tf") else [("/tf", "tf"), ("/tf_static", "tf_static")]
    common = {"namespace": namespace, "remappings": remappings, "output": "screen"}

    driver = _flag(given, "driver")
    executables: dict[str, list[str]] = {stage: [] for stage in (STAGES if driver else STAGES[1:])}
    if _flag(given, "composed"):
        executables = {"composed": [] if driver else ["--no-driver"]}
    actions = [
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
    if _flag(given, "sim"):
        section = {"/**": {"ros__parameters": _simulation(given, estimator)}}
        simulator = Node(
            package="uwb_pose",
            executable="simulator_node",
            parameters=[_write(scratch / "simulator.yaml", section)],
            on_exit=_stop_on_known_error,
            **common,
        )
        actions.insert(0, simulator)
    if _flag(given, "rviz"):
        view = ["-d", _write(scratch / "uwb_pose.rviz", _view(estimator))]
        clock = {"use_sim_time": estimator.get("use_sim_time") is True}
        actions.append(
            Node(package="rviz2", executable="rviz2", arguments=view, parameters=[clock], **common)
        )
    return actions


def _complete_for_simulation(given: dict[str, str], scratch: Path) -> None:
    if not _flag(given, "sim"):
        if given["blocked"]:
            raise UwbPoseError("blocked:= is for the virtual radio; add sim:=true")
        return
    if given["ports"] or not _flag(given, "driver"):
        raise UwbPoseError("sim:=true brings its own port; leave out ports:= and driver:=false")
    given["layout"] = given["layout"] or str(CONFIG / "layout.yaml")
    given["link"] = given["ports"] = str(scratch / "uwb")
    tags = load_layout(Path(_existing(given["layout"]))).tags
    if given["radio"] not in ("", AUTO, LINKTRACK.name) and len(tags) > 1:
        given["ports"] = ",".join(f"{given['link']}{tag}" for tag in tags)


def _simulation(given: dict[str, str], estimator: dict[str, Any]) -> dict[str, Any]:
    """Return the parameters of a virtual robot that gives what the estimator expects."""
    shared = ("layout", "odometry", "odom_frame", "base_frame")
    values = {name: estimator[name] for name in shared if name in estimator}
    # Where the estimator gives the base frame a parent, the wheels must not.
    values |= {"link": given["link"], "send_tf": estimator.get("tf") != "map_to_base"}
    values |= {} if given["radio"] in ("", AUTO) else {"radio": given["radio"]}
    try:
        return values | {"blocked": float(given["blocked"] or 0)}
    except ValueError:
        raise UwbPoseError(f"blocked is {given['blocked']!r}; it must be from 0 to 1") from None


def _view(estimator: dict[str, Any]) -> dict[str, Any]:
    """Return rviz2's configuration, with the whole room in view."""
    config = yaml.safe_load((CONFIG / "uwb_pose.rviz").read_bytes())
    if estimator.get("layout"):  # else the estimator is about to say so
        layout = load_layout(Path(str(estimator["layout"])).expanduser())
        settings = FrameSettings(tf="none", map_frame=str(estimator.get("map_frame", "")))
        placement = estimator.get("anchor_frame_in_map", [0, 0, 0])
        fit_view(config, layout, Frames(settings, layout, placement))
    return config


def _overrides(given: dict[str, str], from_file: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return each stage's parameters that the user set, and no more: they beat their own file."""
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
    driver |= {name: given[name] for name in ("ports", "radio", "tags") if given[name]}
    if given["nlink_topics"]:
        if _flag(given, "driver"):
            raise UwbPoseError("nlink_topics:= takes the place of the driver; add driver:=false")
        calibration["nlink_topics"] = given["nlink_topics"]
    if given["baud"]:
        driver["baud"] = int(given["baud"]) if given["baud"].isdecimal() else given["baud"]
    if given["filter"]:
        estimator["filter"] = _flag(given, "filter")
    estimator |= {name: given[name] for name in ("tf", "odometry", "gyro") if given[name]}
    if (from_file | estimator).get("odometry") and "tf" not in from_file:
        estimator.setdefault("tf", "map_to_odom")  # such a robot's base frame has a parent
    return dict(zip(STAGES, (driver, calibration, estimator), strict=True))


def _write(path: Path, content: dict[str, Any]) -> str:
    path.write_text(yaml.safe_dump(content, sort_keys=False))
    return str(path)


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
