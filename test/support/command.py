"""Run the real `uwb-pose` command."""

import logging
import os
import select
import subprocess
import sys
import tempfile
import warnings
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from functools import partialmethod
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

from uwb_pose.analysis.examination import Examination
from uwb_pose.cli.main import main
from uwb_pose.radios.receiver import Receiver
from uwb_pose.simulation.virtual_device import VirtualDevice

UWB_POSE = [sys.executable, "-m", "uwb_pose"]


def uwb_pose(*args, cwd="."):
    """Run it in this process, which spares the imports, and return what a process would give."""
    words, before = list(map(str, args)), Path.cwd()
    with (
        tempfile.TemporaryFile("w+") as out,
        tempfile.TemporaryFile("w+") as err,
        _descriptor_into(1, out),
        redirect_stdout(out),
        redirect_stderr(err),
        mock.patch.object(logging.root, "handlers", []),  # pytest's would take the warnings
        warnings.catch_warnings(),
    ):
        warnings.showwarning = lambda *warning: err.write(warnings.formatwarning(*warning[:4]))
        for hidden in (DeprecationWarning, PendingDeprecationWarning, ResourceWarning):
            warnings.simplefilter("ignore", hidden)  # as Python does outside pytest
        os.chdir(cwd)
        try:
            status = main(words)
        except SystemExit as refusal:
            status = refusal.code
        finally:
            os.chdir(before)
        out.seek(0)
        err.seek(0)
        return subprocess.CompletedProcess(words, status, out.read(), err.read())


@contextmanager
def _descriptor_into(descriptor, file):
    """Records go to standard output by its number, not through `sys.stdout`."""
    before = os.dup(descriptor)
    os.dup2(file.fileno(), descriptor)
    try:
        yield
    finally:
        os.dup2(before, descriptor)
        os.close(before)


def uwb_pose_process(*args, timeout=300, **options):
    """Run it in a process of its own, for what depends on that: locks, signals, imports."""
    return subprocess.run(
        [*UWB_POSE, *map(str, args)], capture_output=True, text=True, timeout=timeout, **options
    )


def succeed(*args, cwd="."):
    done = uwb_pose(*args, cwd=cwd)
    assert done.returncode == 0, done.stderr
    return done


@contextmanager
def hurried_port(chunk, period=0.02):
    """Yield a port that a command in this process reads on the test's clock.

    Each time that it polls, `period` passes and the device sends `chunk(device, ms)`.
    """
    seconds, real_poll = 0.0, Receiver.poll

    def now():
        return seconds

    def poll(receiver, _):
        nonlocal seconds
        seconds += period
        device.write(chunk(device, round(1000 * seconds)))
        assert select.select([receiver.channels[0].port.fd], [], [], 30)[0], "the bytes are lost"
        return real_poll(receiver, 0)

    with VirtualDevice() as device, pytest.MonkeyPatch.context() as patch:
        patch.setattr(Receiver, "poll", poll)
        for timed in (Receiver, Examination):
            patch.setattr(timed, "__init__", partialmethod(timed.__init__, now=now))
        for command in ("doctor", "source", "track"):
            patch.setattr(f"uwb_pose.cli.{command}.time", SimpleNamespace(monotonic=now))
        yield device.port
