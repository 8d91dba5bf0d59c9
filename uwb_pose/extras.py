"""Optional dependencies, imported on use."""

from importlib import import_module
from types import ModuleType

from uwb_pose.errors import UwbPoseError


def require(module: str, extra: str) -> ModuleType:
    """Import a module that comes with one of the package's extras."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise UwbPoseError(
            f"this needs {package}, from the '{extra}' extra ({error}); "
            f"install it with: pip install {package}"
        ) from None
