"""One named serial port, opened only if nobody else has it."""

from __future__ import annotations

import errno
import fcntl
import math
import os
import stat
import termios
import time
from contextlib import suppress
from pathlib import Path

import serial

from uwb_pose.errors import Problem
from uwb_pose.radios import port_problems
from uwb_pose.radios.port_problems import holders

_CHUNK = 4096  # all that a terminal hands over at once
_MAX_CHUNKS = 64
_LOCAL_FLAGS = 3  # in the list from tcgetattr
_LOOK_AGAIN = 1.0  # s; a look through the processes or the USB devices holds up the other ports


class Port:
    """`problem` says why it is not open."""

    def __init__(self, name: str, baud: int) -> None:
        self.name, self.baud = name, baud
        self.problem: Problem | None = None
        self.fd = -1
        self.empty_reads = 0  # bytes that were announced, and then taken by another reader
        self._serial: serial.Serial | None = None
        self._errno: int | None = None
        self._explained_at = -math.inf

    def open(self) -> bool:
        """Try once."""
        stale = time.monotonic() >= self._explained_at + _LOOK_AGAIN
        if self._errno in port_problems.BUSY and not stale:
            return False
        try:
            self._serial = _open_alone(self.name, self.baud)
        except (OSError, termios.error, ValueError) as error:
            code = error.args[0] if error.args and isinstance(error.args[0], int) else errno.EINVAL
            if code != self._errno or stale:
                self._errno, self.problem = code, port_problems.explain(self.name, self.baud, code)
                self._explained_at = time.monotonic()
            return False
        self.fd, self.problem, self._errno = self._serial.fileno(), None, None
        return True

    def read(self, *, hung_up: bool) -> bytes | None:
        """Return all that has arrived at a port that poll() named, or None if it is gone."""
        data = b""
        try:
            for _ in range(_MAX_CHUNKS):
                chunk = os.read(self.fd, _CHUNK)
                data += chunk
                if len(chunk) < _CHUNK // 2:
                    break
        except BlockingIOError:
            pass
        except OSError:
            hung_up = True
        if data:
            return data
        self.empty_reads += not hung_up
        return None if hung_up else b""

    def write(self, data: bytes) -> None:
        """Send what fits. A port that is gone shows at the next read."""
        with suppress(OSError):
            os.write(self.fd, data)

    def set_baud(self, baud: int) -> bool:
        """Change the rate in place, as opening the port again would reset an ESP32."""
        with suppress(OSError, termios.error, ValueError):
            if self._serial is not None:
                self._serial.baudrate = baud
                self.baud = baud
                self._serial.reset_input_buffer()
        return self.baud == baud

    def close(self) -> None:
        if self._serial is not None:
            with suppress(OSError):  # a pseudo-terminal would stay locked after its last close
                fcntl.ioctl(self.fd, termios.TIOCNXCL)
            self._serial.close()
        self._serial, self.fd = None, -1


def _open_alone(name: str, baud: int) -> serial.Serial:
    """Opening a port that another program has would take its bytes and change its baud rate."""
    if not stat.S_ISCHR(Path(name).stat().st_mode):
        raise OSError(errno.ENOTTY, "not a serial port")
    if not os.access(name, os.R_OK | os.W_OK, effective_ids=True):
        raise OSError(errno.EACCES, "no permission")
    if holders(name):
        raise OSError(errno.EBUSY, "in use")
    fd = os.open(name, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)  # a holder that we cannot see may have this
        _stop_echo(fd)
        fcntl.flock(fd, fcntl.LOCK_UN)
        port = serial.Serial(name, baud, timeout=0, exclusive=True)
        # pyserial's lock stops only those who ask for it. With this, only root can open the port.
        fcntl.ioctl(fd, termios.TIOCEXCL)
        return port
    finally:
        os.close(fd)


def _stop_echo(fd: int) -> None:
    """A fresh terminal echoes what it receives, and a LinkTrack sends that over the air."""
    attributes = termios.tcgetattr(fd)
    if attributes[_LOCAL_FLAGS] & termios.ECHO:
        attributes[_LOCAL_FLAGS] &= ~termios.ECHO
        termios.tcsetattr(fd, termios.TCSANOW, attributes)
        termios.tcflush(fd, termios.TCOFLUSH)
