"""The entry point: pick a subcommand, run it, and print a known error as one line."""

import argparse
import logging
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from uwb_pose.cli.options import check_outputs
from uwb_pose.errors import UwbPoseError

# Each is a module here with `configure(parser)` and `run(args)`. Only the chosen one is imported.
COMMANDS = {
    "track": "turn ranges into poses",
    "record": "save ranges from any source as a CSV file",
    "simulate": "play a virtual radio on a pseudo-terminal",
    "survey": "find the anchors' places from a drive",
    "calibrate": "fit the range biases",
    "evaluate": "compare poses with reference poses",
    "plan": "show the accuracy that a layout allows",
    "align": "find where the anchors' frame lies in a SLAM map",
    "doctor": "find out why there is no pose",
}
_INTERRUPTED = 128 + signal.SIGINT


def main(argv: Sequence[str] | None = None) -> int:
    # The matrices are tiny: BLAS threads only burn the other cores. NumPy reads this on import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    args = _parse(sys.argv[1:] if argv is None else list(argv))
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    try:
        check_outputs(args)
        status: int | None = args.run(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (UwbPoseError, OSError) as error:
        print(f"uwb-pose: {error}", file=sys.stderr)
        return 1
    return status or 0


def _version() -> str:
    """It stands in package.xml. pip copies it to the metadata, and colcon installs the file."""
    from importlib.metadata import distributions
    from xml.etree import ElementTree

    beside = Path(__file__).parents[2]
    if not (beside / "package.xml").is_file():
        for installed in distributions(name="uwb_pose", path=[str(beside)]):
            return installed.version
    for folder in (beside, *(prefix / "share/uwb_pose" for prefix in beside.parents)):
        if (folder / "package.xml").is_file():
            return ElementTree.parse(folder / "package.xml").findtext("version", "unknown")
    return "unknown"


def _parse(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="uwb-pose", description="Planar robot pose from ultra-wideband ranges."
    )
    if argv[:1] == ["--version"]:
        print(f"uwb-pose {_version()}")
        parser.exit()
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary)
        if argv[:1] == [name]:
            module = import_module(f"uwb_pose.cli.{name}")
            command.description = module.__doc__
            command.set_defaults(run=module.run, outputs={})
            module.configure(command)
    return parser.parse_args(argv)
