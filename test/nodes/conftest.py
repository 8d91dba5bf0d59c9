"""Without ROS, the modules here cannot even be imported."""

import importlib.util

import pytest


class _NeedsRos(pytest.Module):
    def collect(self):
        pytest.skip("needs ROS 2 and the built package: use ./run test")


def pytest_pycollect_makemodule(module_path, parent):
    import tools  # noqa: F401  It finds the generated messages.

    if importlib.util.find_spec("uwb_pose.msg"):
        return None
    return _NeedsRos.from_parent(parent, path=module_path)


def pytest_itemcollected(item):
    if "live" in item.fixturenames:
        item.add_marker("real_time")


@pytest.fixture
def rig():
    """The nodes in this process, on the test's clock."""
    from support.stepped import SteppedRig

    with SteppedRig() as rig:
        yield rig


@pytest.fixture
def live():
    """The installed executables, on the real clock."""
    from support.ros import Rig

    with Rig() as rig:
        yield rig
