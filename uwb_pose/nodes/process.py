"""Runs one node, or several that hand each batch on directly.

Waking rclpy's executor costs more than the whole estimate. So the driver's own thread carries
each batch as far as this process takes it, and the executors serve only what is slow or rare.
"""

import argparse
import gc
import logging
import os
import signal
import sys
import threading
import traceback
from collections.abc import Sequence
from contextlib import closing
from importlib import import_module
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.logging import get_logger
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args

from uwb_pose.errors import UwbPoseError
from uwb_pose.nodes.stage import StageNode, Work

_SWITCH_INTERVAL = 0.0005  # s that a batch can wait for the interpreter; Python's own is 5 ms
_PATIENCE = 3600.0  # s; a job is woken when there is something to do
_CRASHED = 70  # the exit status after a bug; 1 is for a known error, which no restart fixes


def run(stages: Sequence[str], stop_signals: set[signal.Signals]) -> int:
    """Run the named stages until one of the blocked signals comes, and return the exit status."""
    logging.getLogger("uwb_pose").addHandler(RosLog())
    try:
        return _spin(connect(_start_ros(stages)), stop_signals)
    except (UwbPoseError, OSError) as error:
        get_logger("uwb_pose").fatal(str(error))
        return 1
    finally:
        rclpy.try_shutdown()


def _start_ros(stages: Sequence[str]) -> Sequence[str]:
    """Read the command line, and return the stages that it leaves in."""
    parser = argparse.ArgumentParser(description="Parameters go after --ros-args.")
    if len(stages) > 1:
        parser.add_argument("--no-driver", action="store_true", help="subscribe to uwb/ranges_raw")
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        cause = " ".join(str(error).split())
        raise UwbPoseError(f"{cause}; check the ROS arguments and the parameter file") from None
    arguments = parser.parse_args(remove_ros_args()[1:])
    return stages[1:] if getattr(arguments, "no_driver", False) else stages


def connect(stages: Sequence[str], **options: Any) -> list[StageNode]:
    """Build the nodes. One subscribes only if the stage before it is not in this process.

    Each is imported only where it runs, which shortens the start. `options` are rclpy's for a node.
    """
    nodes: list[Any] = []
    for stage in reversed(stages):
        kind = getattr(import_module(f"uwb_pose.nodes.{stage}"), f"{stage.title()}Node")
        hand_on = nodes[0].take if nodes else None
        nodes.insert(0, kind(hand_on=hand_on, subscribes=stage == stages[0], **options))
        nodes[0].parameters.warn_of_misspellings()
    return nodes


def _spin(nodes: list[StageNode], stop_signals: set[signal.Signals]) -> int:
    # One executor each: on every message, rclpy goes through all that its nodes can wait for.
    executors = [SingleThreadedExecutor() for _ in nodes]
    stopping = threading.Event()
    errors: list[Exception] = []

    def serve(node: StageNode, executor: SingleThreadedExecutor) -> Work:
        executor.add_node(node)
        while True:
            yield executor.spin_once()

    def carry_out(job: Work) -> None:
        try:
            with closing(job):
                for _ in job:
                    if stopping.is_set():
                        break
        except Exception as error:
            errors.append(error)
            os.kill(os.getpid(), signal.SIGTERM)

    sys.setswitchinterval(_SWITCH_INTERVAL)
    gc.freeze()  # a full collection of all that was imported would delay a batch
    jobs = [*map(serve, nodes, executors), *(job(_PATIENCE) for it in nodes for job in it.jobs)]
    threads = [threading.Thread(target=carry_out, args=(job,)) for job in jobs]
    for thread in threads:
        thread.start()
    signal.sigwait(stop_signals)

    stopping.set()
    for node, executor in zip(nodes, executors, strict=True):
        executor.create_task(lambda: None)  # ends the wait in spin_once
        node.wake()
    for thread in threads:
        thread.join()
    for node in nodes:
        node.close()
        node.destroy_node()
    if errors and isinstance(errors[0], UwbPoseError):
        raise errors[0]
    for error in errors:
        traceback.print_exception(error)
    return _CRASHED if errors else 0


class RosLog(logging.Handler):
    """Passes the stages' messages on to ROS."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.WARNING:
            get_logger("uwb_pose").info(record.getMessage())
        else:
            get_logger("uwb_pose").warning(record.getMessage())
