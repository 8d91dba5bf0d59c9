"""Imports point one way: nodes and cli use the rest, and the rest use the vocabulary."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path
from xml.etree import ElementTree

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "uwb_pose"
ROS = ("rclpy", "rcl_interfaces", "builtin_interfaces", "tf2_ros", "launch", "launch_ros")
ABOVE_THE_STAGES = {"__main__", "api", "pipeline", "state_keeper"}  # the rest is vocabulary
MATHEMATICS = ("models", "snapshot", "timeline", "calibration", "tracking")


def imports_of(path):
    """Every module that a file imports, inside functions too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imports_by_part():
    parts = {}
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        parts.setdefault(part, set()).update(imports_of(path))
    return parts


IMPORTS = imports_by_part()
USES = {
    part: {name.split(".")[1] for name in names if name.startswith("uwb_pose.")} - {part}
    for part, names in IMPORTS.items()
}


def ros_packages(names):
    tops = {name.split(".")[0] for name in names}
    return {top for top in tops if top in ROS or top.endswith(("_msgs", "_srvs"))}


def users_of(used):
    return {part for part, uses in USES.items() if used in uses}


def test_only_the_nodes_import_ros():
    assert {part for part, names in IMPORTS.items() if ros_packages(names)} == {"nodes"}
    assert users_of("msg") == {"nodes"}


def test_nothing_imports_the_nodes_or_the_command_line():
    assert users_of("nodes") == set()
    assert users_of("cli") == {"__main__"}


def test_the_vocabulary_and_the_models_import_only_each_other():
    vocabulary = {path.stem for path in PACKAGE.glob("*.py")} - ABOVE_THE_STAGES | {"models"}
    assert {part: USES[part] - vocabulary for part in vocabulary if USES[part] - vocabulary} == {}


def test_the_parts_import_each_other_in_no_circle():
    order = list(TopologicalSorter(USES).static_order())
    assert (
        order.index("layout")
        < order.index("snapshot")
        < order.index("tracking")
        < order.index("nodes")
    )


def uses_by_module():
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): set(imports_of(path))
        for path in PACKAGE.rglob("*.py")
    }
    return {
        module: (names | {name.rpartition(".")[0] for name in names}) & modules.keys()
        for module, names in modules.items()
    }


def test_the_mathematics_imports_no_reader_of_files_or_ports_even_indirectly():
    uses, reached = uses_by_module(), {}
    for module in TopologicalSorter(uses).static_order():
        reached[module] = uses[module].union(*(reached[used] for used in uses[module]))
    readers = {module for module in uses if module.split(".")[1] in ("formats", "radios")}
    found = {module: reached[module] & readers for module in uses}
    assert found["uwb_pose.api"]
    assert {m: found[m] for m in uses if m.split(".")[1] in MATHEMATICS and found[m]} == {}


def test_no_two_modules_import_each_other():
    order = list(TopologicalSorter(uses_by_module()).static_order())
    assert order.index("uwb_pose.nodes.process") < order.index("uwb_pose.nodes.main")


def test_the_package_imports_nothing_that_is_not_installed_with_it():
    tops = {name.split(".")[0] for names in IMPORTS.values() for name in names}
    assert tops.isdisjoint({"bench", "tools", "support", "gtsam", "pytest"})


def test_package_xml_names_every_ros_package_that_is_imported():
    declared = {entry.text for entry in ElementTree.parse(ROOT / "package.xml").getroot()}
    used = ros_packages([*IMPORTS["nodes"], *imports_of(ROOT / "launch/estimator.launch.py")])
    assert {"tf2_ros_py" if name == "tf2_ros" else name for name in used} <= declared
