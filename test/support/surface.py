"""The public surface as plain data, so that a release's can be stored and compared."""

import argparse
import ast
import inspect
from importlib import import_module
from pathlib import Path

import yaml

from uwb_pose import api
from uwb_pose.cli.main import COMMANDS

ROOT = Path(__file__).parents[2]
METHODS = (
    "Solver.solve",
    "Solver.solve_many",
    "Tracker.locate",
    "Tracker.problems",
    "Tracker.track",
    "Tracker.why_no_pose",
    "Trajectory.from_poses",
)
RELEASES = {
    path.parent.name: yaml.safe_load(path.read_text(encoding="utf-8"))
    for path in sorted(ROOT.glob("test/released/*/surface.yaml"))
}


def arguments(name):
    """Return the [name, kind, default] of each argument of a name in `uwb_pose.api`."""
    target = api
    for part in name.split("."):
        target = getattr(target, part)
    if target is api.UwbPoseError:
        return []
    return [
        [
            item.name,
            item.kind.name,
            "required" if item.default is item.empty else repr(item.default),
        ]
        for item in inspect.signature(target).parameters.values()
    ]


def flags(command):
    """Return each flag of a command, and each positional argument by its number."""
    parser = argparse.ArgumentParser(add_help=False)
    import_module(f"uwb_pose.cli.{command}").configure(parser)
    found = {}
    for action in parser._actions:
        place = f"#{sum(name.startswith('#') for name in found) + 1}"
        for name in action.option_strings or [place]:
            found[name] = {
                "required": action.required,
                "takes_value": action.nargs != 0,
                "default": str(action.default),
                "choices": sorted(action.choices or ()),
            }
    return found


def launch_arguments():
    """Return the defaults by name. The file is parsed, as `launch` may be absent."""
    tree = ast.parse((ROOT / "launch/estimator.launch.py").read_text(encoding="utf-8"))
    table = next(
        node.value
        for node in tree.body
        if isinstance(node, ast.Assign) and node.targets[0].id == "ARGUMENTS"
    )
    return {name: default for name, (default, _) in ast.literal_eval(table).items()}


def message_fields():
    lines = (ROOT / "msg/RangeArray.msg").read_text(encoding="utf-8").splitlines()
    return [" ".join(words) for line in lines if (words := line.partition("#")[0].split())]


def surface():
    return {
        "api": {name: arguments(name) for name in (*api.__all__, *METHODS)},
        "commands": {command: flags(command) for command in COMMANDS},
        "launch_arguments": launch_arguments(),
        "range_array": message_fields(),
    }
