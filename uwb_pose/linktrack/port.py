"""One named serial port, opened for listening alone."""

from __future__ import annotations

import errno
import os
import stat
import termios
from pathlib import Path

import serial

from uwb_pose.errors import Problem
from uwb_pose.linktrack import port_problems

_CHUNK = 4096  # all that a terminal hands over at once
_MAX_CHUNKS = 64
_LOCAL_FLAGS = 3  # in the list from tcgetattr


class Port:
    """`problem` says why it is not open."""

    def __init__(self, name: str, baud: int) -> None:
        self.name, self.baud = name, baud
        self.problem: Problem | None = None
        self.fd = -1
        self._serial: serial.Serial | None = None
        self._errno: int | None = None

    def open(self) -> bool:
        """Try once."""
        try:
            self._serial = _open_silently(self.name, self.baud)
        except (OSError, termios.error, ValueError) as error:
            code = error.args[0] if error.args and isinstance(error.args[0], int) else errno.EINVAL
            if code != self._errno:  # explaining is slow, and this is retried for ever
                self._errno, self.problem = code, port_problems.explain(self.name, self.baud, code)
            return False
        self.fd, self.problem, self._errno = self._serial.fileno(), None, None
        return True

    def read(self) -> bytes:
        """Return all that has arrived at a readable port: nothing means that it is gone."""
        data = b""
        try:
            for _ in range(_MAX_CHUNKS):
                chunk = os.read(self.fd, _CHUNK)
                data += chunk
                if len(chunk) < _CHUNK // 2:
                    break
        except OSError:
            pass
        return data

    def close(self) -> None:
        if self._serial is not None:
            self._serial.close()
        self._serial, self.fd = None, -1


def _open_silently(name: str, baud: int) -> serial.Serial:
    """Open a port with its echo turned off first.

    A fresh terminal echoes what it receives, and a LinkTrack sends what it is given over the air.
    """
    if not stat.S_ISCHR(Path(name).stat().st_mode):
        raise OSError(errno.ENOTTY, "not a serial port")
    fd = os.open(name, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
    try:
        attributes = termios.tcgetattr(fd)
        if attributes[_LOCAL_FLAGS] & termios.ECHO:
            attributes[_LOCAL_FLAGS] &= ~termios.ECHO
            termios.tcsetattr(fd, termios.TCSANOW, attributes)
            termios.tcflush(fd, termios.TCOFLUSH)
        return serial.Serial(name, baud, timeout=0, exclusive=True)
    finally:
        os.close(fd)
