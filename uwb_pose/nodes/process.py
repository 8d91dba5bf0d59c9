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
from collections.abc import Callable, Sequence
from functools import partial

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.logging import get_logger
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args

from uwb_pose.errors import UwbPoseError
from uwb_pose.nodes.calibration import CalibrationNode
from uwb_pose.nodes.driver import DriverNode
from uwb_pose.nodes.estimator import EstimatorNode
from uwb_pose.nodes.simulator import SimulatorNode
from uwb_pose.nodes.stage import StageNode

_REPORT_PERIOD = 1.0  # s
_SWITCH_INTERVAL = 0.0005  # s that a batch can wait for the interpreter; Python's own is 5 ms
_CRASHED = 70  # the exit status after a bug; 1 is for a known error, which no restart fixes


def run(stages: Sequence[str], stop_signals: set[signal.Signals]) -> int:
    """Run the named stages until one of the blocked signals comes, and return the exit status."""
    logging.getLogger("uwb_pose").addHandler(_RosLog())
    try:
        return _spin(_connect(_start_ros(stages)), stop_signals)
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


def _connect(stages: Sequence[str]) -> list[StageNode]:
    """Build the nodes. One subscribes only if the stage before it is not in this process."""
    if "simulator" in stages:
        return [SimulatorNode()]
    estimator = calibration = driver = None
    if "estimator" in stages:
        estimator = EstimatorNode(subscribe="calibration" not in stages)
    if "calibration" in stages:
        hand_on = estimator.take if estimator else None
        calibration = CalibrationNode(hand_on, subscribe="driver" not in stages)
    if "driver" in stages:
        driver = DriverNode(calibration.take if calibration else None)
    return [node for node in (driver, calibration, estimator) if node]


def _spin(nodes: list[StageNode], stop_signals: set[signal.Signals]) -> int:
    # One executor each: on every message, rclpy goes through all that its nodes can wait for.
    executors = [SingleThreadedExecutor() for _ in nodes]
    for node, executor in zip(nodes, executors, strict=True):
        node.parameters.warn_of_misspellings()
        # On the steady clock, or a simulation that has not started would hide why nothing happens.
        node.create_timer(
            _REPORT_PERIOD, node.report, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        executor.add_node(node)
    stopping = threading.Event()
    errors: list[Exception] = []

    def serve(executor: SingleThreadedExecutor) -> None:
        while not stopping.is_set():
            executor.spin_once()

    def guard(job: Callable[[], None]) -> None:
        try:
            job()
        except Exception as error:
            errors.append(error)
            os.kill(os.getpid(), signal.SIGTERM)

    sys.setswitchinterval(_SWITCH_INTERVAL)
    gc.freeze()  # a full collection of all that was imported would delay a batch
    jobs = [partial(serve, executor) for executor in executors] + [node.work for node in nodes]
    threads = [threading.Thread(target=guard, args=(job,)) for job in jobs]
    for thread in threads:
        thread.start()
    signal.sigwait(stop_signals)

    stopping.set()
    for node, executor in zip(nodes, executors, strict=True):
        executor.create_task(lambda: None)  # ends the wait in spin_once
        node.stop()
    for thread in threads:
        thread.join()
    for node in nodes:
        node.destroy_node()
    if errors and isinstance(errors[0], UwbPoseError):
        raise errors[0]
    for error in errors:
        traceback.print_exception(error)
    return _CRASHED if errors else 0


class _RosLog(logging.Handler):
    """Passes the stages' messages on to ROS."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.WARNING:
            get_logger("uwb_pose").info(record.getMessage())
        else:
            get_logger("uwb_pose").warning(record.getMessage())
