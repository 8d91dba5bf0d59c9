"""Run the real `uwb-pose` command."""

import logging
import os
import subprocess
import sys
import tempfile
import warnings
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

from uwb_pose.cli.main import main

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
