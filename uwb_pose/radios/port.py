"""One named serial port, opened only if nobody else has it, and why it does not open.

No other port is ever opened: lidars use the same USB bridges.
"""

import errno
import fcntl
import grp
import math
import os
import re
import stat
import termios
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import serial
from serial.tools.list_ports import comports

from uwb_pose.errors import Problem

_CHUNK = 4096  # all that a terminal hands over at once
_MAX_CHUNKS = 64
_LOCAL_FLAGS = 3  # in the list from tcgetattr
_LOOK_AGAIN = 1.0  # s; a look through the processes or the USB devices holds up the other ports
BUSY = (errno.EBUSY, errno.EAGAIN)
_CP210X = (0x10C4, 0xEA60)
_BRIDGES = {_CP210X: "CP210x", (0x1A86, 0x55D3): "CH343", (0x1A86, 0x55D4): "CH9102"}
_BRIDGES |= {(0x1366, 0x0105): "J-Link, as on a DWM1001", (0x1915, 0x520F): "DWM3001CDK"}
_PATTERNS = ("ttyUSB*", "ttyACM*", "ttyCH343USB*")
_USB_DEVICES = Path("/sys/bus/usb/devices")
_PTS_MAJOR = 136  # Linux's device number for pseudo-terminals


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
        if self._errno in BUSY and not stale:
            return False
        try:
            self._serial = _open_alone(self.name, self.baud)
        except (OSError, termios.error, ValueError) as error:
            code = error.args[0] if error.args and isinstance(error.args[0], int) else errno.EINVAL
            if code != self._errno or stale:
                self._errno, self.problem = code, explain(self.name, self.baud, code)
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


def explain(name: str, baud: int, code: int) -> Problem:
    """Explain an error number."""
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO, errno.ENOTDIR):
        fix = f"{missing_port_fix() or 'plug the device in'}; {candidates()}"
        return Problem("no_port", f"there is no port {name}", fix)
    if code in (errno.EACCES, errno.EPERM):
        fix = f"run `sudo usermod -aG {_group(name)} $USER`, then log in again"
        return Problem("no_permission", f"no permission to open {name}", fix)
    if code in BUSY:
        return in_use(name, holders(name))
    if code == errno.ENOTTY:
        return Problem("not_a_port", f"{name} is not a serial port", candidates())
    cause = f"cannot open {name} at {baud} baud: {os.strerror(code)}"
    return Problem("port_error", cause, "check the baud rate, or plug the device in again")


def in_use(name: str, programs: list[str]) -> Problem:
    cause = f"{name} is in use by {', '.join(programs) or 'another program'}"
    return Problem("port_in_use", cause, "stop it: a port can feed only one reader")


def candidates(folder: Path = Path("/dev")) -> str:
    """List the USB serial ports, from their names and the kernel's records."""
    ports = sorted(str(path) for pattern in _PATTERNS for path in folder.glob(pattern))
    if not ports:
        return "no USB serial port is present (some cables carry power only)"
    bridges = {port.device: _BRIDGES.get((port.vid or 0, port.pid or 0)) for port in comports()}
    named = [f"{port} ({bridges[port]})" if bridges.get(port) else port for port in ports]
    return f"the USB serial ports are {', '.join(named)}"


def missing_port_fix() -> str | None:
    """Say what to do if a CP210x is on the bus with no port.

    Some braille displays have that bridge, so brltty's udev rules start it for every one, and it
    then detaches the kernel's driver.
    """
    for device in _USB_DEVICES.glob("*"):
        with suppress(OSError, ValueError):
            ids = tuple(int((device / name).read_text(), 16) for name in ("idVendor", "idProduct"))
            if ids == _CP210X and not any(device.glob(f"{device.name}:*/ttyUSB*")):
                return (
                    "a CP210x is plugged in but has no port, as when brltty takes it for a braille "
                    "display: if `sudo dmesg | grep brltty` shows that and nobody needs braille "
                    "here, run `sudo apt remove brltty` and plug the device in again"
                )
    return None


def _group(name: str) -> str:
    """Return the group that owns the port: `dialout` on Debian and Ubuntu, `uucp` on Arch."""
    with suppress(OSError, KeyError):
        group = grp.getgrgid(Path(name).stat().st_gid).gr_name
        if group not in ("root", "tty"):
            return group
    return "dialout"


def holders(name: str) -> list[str]:
    """Name the other processes that have the port open, without opening it.

    Root sees all of them, and other users only their own.
    """
    try:
        port = Path(name).stat()
    except OSError:
        return []
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # it is another user's, or has just ended
            if int(process.name) != os.getpid() and _reads(process, port):
                program = (process / "comm").read_text(errors="replace").strip()
                found.append(f"{program} (process {process.name})")
    return found


def _reads(process: Path, port: os.stat_result) -> bool:
    holds = plays = False
    pseudo = os.major(port.st_rdev) == _PTS_MAJOR
    for fd, target, device in _open_devices(process):
        # By number, since a container has its own names, and its own pseudo-terminals.
        holds |= device.st_rdev == port.st_rdev and (not pseudo or device.st_dev == port.st_dev)
        # Whoever holds the far end of a pseudo-terminal is the device, not a reader.
        if pseudo and target.endswith("/ptmx"):
            index = re.search(r"tty-index:\s*(\d+)", (process / "fdinfo" / fd).read_text())
            plays |= index is None or int(index[1]) == os.minor(port.st_rdev)
    return holds and not plays


def _open_devices(process: Path) -> Iterator[tuple[str, str, os.stat_result]]:
    """Yield each descriptor into /dev. A look at other files could hang on a network drive."""
    with os.scandir(process / "fd") as entries:
        for entry in entries:
            with suppress(OSError):
                if (target := os.readlink(entry.path)).startswith("/dev/"):  # noqa: PTH115
                    yield entry.name, target, entry.stat()
