"""Starts the driver, the calibration node and the estimator. docs/ros.md is the reference."""

import copy
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import get_package_share_directory
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction
from launch.events.process import ProcessExited
from launch_ros.actions import Node
from launch_ros.utilities import make_namespace_absolute, prefix_namespace

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.calibration import load_calibration
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.nodes.frames import Frames, FrameSettings, x_y_yaw
from uwb_pose.nodes.parameter_file import parameters_of
from uwb_pose.nodes.view import fit_view
from uwb_pose.radios.known import AUTO, LINKTRACK

CONFIG = Path(get_package_share_directory("uwb_pose")) / "config"
STAGES = ("driver", "calibration", "estimator")
SIMULATED = {  # the virtual radio's numbers: type, and what each must be
    "blocked": (float, "from 0 to 1"),
    "multipath": (float, "a number of metres"),
    "walls": (int, "a whole number"),
}
MULTIPATH = 0.1  # m, as in the better real rooms
NO_LAYOUT = "no layout is given; add layout:=FILE, or try the example with sim:=true"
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
    "initial_pose": ("", "[x, y, yaw] of the robot in the map at the start, in m and rad"),
    "state_file": ("", "a file in which the pose is kept across restarts"),
    "dead_reckoning_timeout": ("", "seconds with no usable range after which the poses stop"),
    "anchor_frame_in_map": ("", "[x, y, yaw] of the layout's frame in the map"),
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
    "multipath": ("", "with sim:=true, the size of the errors that last, in m; 0.1 by default"),
    "walls": ("", "with sim:=true, how many walls lengthen the paths that cross them"),
    "truth": ("", "with sim:=true, a topic with the true pose of another simulator's robot"),
    "rviz": ("false", "true adds rviz2"),
}


def generate_launch_description() -> LaunchDescription:
    return describe(ARGUMENTS, lambda context: Setup(context).actions())


def describe(
    arguments: dict[str, tuple[str, str]], function: Callable[[LaunchContext], list[Action]]
) -> LaunchDescription:
    """The group keeps our defaults from whatever a parent file includes next."""
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    return LaunchDescription([GroupAction([*declared, OpaqueFunction(function=function)])])


class Setup:
    """The checked arguments. nav2.launch.py adds to `defaults` and `robot` before `actions`."""

    def __init__(self, context: LaunchContext) -> None:
        self.given = given = {key: context.launch_configurations[key].strip() for key in ARGUMENTS}
        folder = tempfile.TemporaryDirectory(prefix="uwb_pose-")
        context.extend_globals({folder.name: folder})  # it is deleted with the launch
        self.scratch, self.sim = Path(folder.name), _flag(given, "sim")
        _complete_for_simulation(given, self.scratch)
        outer = context.launch_configurations.get("ros_namespace")
        namespace = make_namespace_absolute(prefix_namespace(outer, given["namespace"] or None))
        self.prefix = (namespace or "").rstrip("/")
        self._files = [existing(given["params_file"])] if given["params_file"] else []
        name = f"{self.prefix}/uwb_estimator"
        self._from_file = parameters_of(name, Path(self._files[0])) if self._files else {}
        self._overrides = _overrides(given, self._from_file)
        self.defaults: dict[str, Any] = {}  # of the estimator, where the user sets nothing
        self.robot: dict[str, Any] = {"multipath": MULTIPATH}  # the same, of the virtual robot
        # As in Nav2, a robot in a namespace has a TF tree of its own.
        own_tree = [("/tf", "tf"), ("/tf_static", "tf_static")]
        self._remappings = [] if _flag(given, "shared_tf") else own_tree

    @property
    def estimator(self) -> dict[str, Any]:
        """All that it will be given."""
        return self.defaults | self._from_file | self._overrides["estimator"]

    def frames(self) -> Frames:
        values = self.estimator
        if not values.get("layout"):
            raise UwbPoseError(NO_LAYOUT)
        layout = load_layout(Path(str(values["layout"])).expanduser())
        names = {key: values[key] for key in values.keys() & vars(FrameSettings())}
        return Frames(FrameSettings(**names), layout, values.get("anchor_frame_in_map", [0, 0, 0]))

    def node(self, package: str, executable: str, *remaps: tuple[str, str], **more: Any) -> Node:
        common = {"namespace": self.prefix or "/", "remappings": [*self._remappings, *remaps]}
        return Node(package=package, executable=executable, output="screen", **common, **more)

    def write(self, name: str, content: dict[str, Any]) -> str:
        (self.scratch / name).write_text(yaml.safe_dump(content, sort_keys=False))
        return str(self.scratch / name)

    def actions(self) -> list[Action]:
        given, driver = self.given, _flag(self.given, "driver")
        stages = STAGES if driver else STAGES[1:]
        executables: dict[str, list[str]] = {stage: [] for stage in stages}
        if _flag(given, "composed"):
            executables = {"composed": [] if driver else ["--no-driver"]}
        kept_up = {"respawn": True, "respawn_delay": 1.0, "on_exit": _stop_on_known_error}
        files = self._parameter_files()
        actions = [
            self.node("uwb_pose", f"{name}_node", arguments=words, parameters=files, **kept_up)
            for name, words in executables.items()
        ]
        if self.sim:
            values = self.robot | _simulation(given, self.estimator)
            files = [self.write("simulator.yaml", {"/**": {"ros__parameters": values}})]
            ending = {"on_exit": _stop_on_known_error}
            actions.insert(0, self.node("uwb_pose", "simulator_node", parameters=files, **ending))
        if _flag(given, "rviz"):
            view = yaml.safe_load((CONFIG / "uwb_pose.rviz").read_bytes())
            fit_view(view, self.frames())
            words = ["-d", self.write("uwb_pose.rviz", view)]
            clock = {"use_sim_time": self.estimator.get("use_sim_time") is True}
            actions.append(self.node("rviz2", "rviz2", arguments=words, parameters=[clock]))
        return actions

    def _parameter_files(self) -> list[str]:
        unset = {key: value for key, value in self.defaults.items() if key not in self._from_file}
        overrides = self._overrides | {"estimator": unset | self._overrides["estimator"]}
        # Of two keys that match a node, the one seen later wins, so both usual forms are set.
        sections = {
            f"{prefix}/uwb_{stage}": {
                "ros__parameters": copy.deepcopy(values)
            }  # ROS has no aliases
            for prefix in ("/**", self.prefix)
            for stage, values in overrides.items()
            if values
        }
        return self._files + ([self.write("arguments.yaml", sections)] if sections else [])


def _complete_for_simulation(given: dict[str, str], scratch: Path) -> None:
    if not _flag(given, "sim"):
        for name in (*SIMULATED, "truth"):
            if given[name]:
                raise UwbPoseError(f"{name}:= is for the virtual radio; add sim:=true")
        return
    if given["ports"] or not _flag(given, "driver"):
        raise UwbPoseError("sim:=true brings its own port; leave out ports:= and driver:=false")
    given["layout"] = given["layout"] or str(CONFIG / "layout.yaml")
    given["link"] = given["ports"] = str(scratch / "uwb")
    tags = load_layout(Path(existing(given["layout"]))).tags
    if given["radio"] not in ("", AUTO, LINKTRACK.name) and len(tags) > 1:
        given["ports"] = ",".join(f"{given['link']}{tag}" for tag in tags)


def _simulation(given: dict[str, str], estimator: dict[str, Any]) -> dict[str, Any]:
    """Return the parameters of a virtual robot that gives what the estimator expects."""
    shared = ("layout", "odometry", "odom_frame", "base_frame")
    values = {name: estimator[name] for name in shared if name in estimator}
    # Where the estimator gives the base frame a parent, the wheels must not.
    values |= {"link": given["link"], "send_tf": estimator.get("tf") != "map_to_base"}
    values |= {} if given["radio"] in ("", AUTO) else {"radio": given["radio"]}
    values |= {"truth": given["truth"]}
    return values | {key: _number(given, key, *SIMULATED[key]) for key in SIMULATED if given[key]}


def _overrides(given: dict[str, str], from_file: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return each stage's parameters that the user set, and no more: they beat their own file."""
    shared: dict[str, Any] = {}
    if given["layout"]:
        shared["layout"] = existing(given["layout"])
        load_layout(Path(shared["layout"]))  # fails once, here, and not in every node
    elif not given["params_file"]:
        raise UwbPoseError(NO_LAYOUT)
    if given["use_sim_time"]:
        shared["use_sim_time"] = _flag(given, "use_sim_time")
    driver, calibration, estimator = dict(shared), dict(shared), dict(shared)
    if given["calibration"]:
        calibration["calibration"] = estimator["calibration"] = existing(given["calibration"])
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
    for name in ("initial_pose", "anchor_frame_in_map"):
        estimator |= {name: x_y_yaw(name, given[name])} if given[name] else {}
    if given["state_file"]:
        estimator["state_file"] = str(Path(given["state_file"]).expanduser().absolute())
    if given[name := "dead_reckoning_timeout"]:
        estimator[name] = _number(given, name, float, "a number of seconds")
    if _flag(given, "sim"):
        calibration["ask_for_calibration"] = False
    if (from_file | estimator).get("odometry") and "tf" not in from_file:
        estimator.setdefault("tf", "map_to_odom")  # such a robot's base frame has a parent
    return dict(zip(STAGES, (driver, calibration, estimator), strict=True))


def _number(given: dict[str, str], name: str, kind: type, wanted: str) -> Any:
    try:
        return kind(given[name])
    except ValueError:
        raise UwbPoseError(f"{name} is {given[name]!r}; it must be {wanted}") from None


def _flag(given: dict[str, str], name: str) -> bool:
    if given[name].lower() not in ("", "true", "false", "1", "0"):
        raise UwbPoseError(f"{name} is {given[name]!r}; it must be true or false")
    return given[name].lower() in ("true", "1")


def existing(name: str) -> str:
    """ROS only warns of a missing parameter file, and the shell leaves `~` after `:=` alone."""
    path = Path(name).expanduser().absolute()
    if not path.is_file():
        raise UwbPoseError(f"there is no file {path}; check the launch arguments")
    return str(path)


def _stop_on_known_error(event: ProcessExited, context: LaunchContext) -> None:
    """A node that was killed is started again. One that refused its settings would only repeat."""
    if event.returncode == KNOWN_ERROR and not context.is_shutdown:
        raise UwbPoseError(f"{event.process_name} cannot run; its message above says why")
