"""The entry points of the executables. They import nothing slow until signals are safe."""

import os
import signal
from functools import partial

_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM}


def wait_for_pose() -> int:
    # It has nothing to clean up, and to end by the signal tells a shell or a launch not to go on.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    from uwb_pose.nodes.first_pose import wait

    return wait()


def _run(*stages: str) -> int:
    # Every thread inherits this, and the main one waits for the signals. So Ctrl-C can come at any
    # moment, or twice as it does under `ros2 launch`, and never tears a callback apart.
    signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from uwb_pose.nodes.process import run

    return run(stages, _STOP_SIGNALS)


driver = partial(_run, "driver")
calibration = partial(_run, "calibration")
estimator = partial(_run, "estimator")
composed = partial(_run, "driver", "calibration", "estimator")
simulator = partial(_run, "simulator")
