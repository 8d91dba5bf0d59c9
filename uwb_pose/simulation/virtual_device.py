"""A pseudo-terminal that behaves as a radio's USB port."""

import errno
import os
import select
import tty
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path

from uwb_pose.errors import UwbPoseError


class VirtualDevice(AbstractContextManager["VirtualDevice"]):
    """Plugged in from the start. With `link`, a symbolic link names it, as a udev rule would."""

    def __init__(self, link: Path | None = None) -> None:
        self._link = link
        self.fd = -1  # the device's end
        self.name = ""  # the host's end
        self._was_read = False
        self.plug()

    def __exit__(self, *_: object) -> None:
        self.unplug()

    @property
    def port(self) -> str:
        """The name to give to the driver."""
        return str(self._link or self.name)

    @property
    def connected(self) -> bool:
        """Whether somebody has the port open."""
        if self.fd < 0:
            return False
        poller = select.poll()
        poller.register(self.fd, select.POLLHUP)
        return not poller.poll(0)

    def write(self, data: bytes) -> int:
        """Send what fits, and return how much did. Like a UART, this never waits for a reader."""
        was_read, self._was_read = self._was_read, self.connected
        if self._was_read:
            with suppress(OSError):
                return os.write(self.fd, data)
        elif was_read and self._is_left_locked():
            self._renew()
        return 0

    def plug(self) -> None:
        """Appear, under whatever name is free. An earlier terminal goes away."""
        fd, host = os.openpty()
        tty.setraw(host)
        name = os.ttyname(host)
        os.close(host)
        os.set_blocking(fd, False)
        self.unplug()
        self.fd, self.name = fd, name
        if link := self._link:
            try:
                # Only what an earlier virtual device left behind may be replaced.
                if link.is_symlink() and link.readlink().parent == Path(name).parent:
                    link.unlink()
                link.symlink_to(name)
            except OSError as error:
                self.unplug()
                cause = f"cannot make the link {link}: {error.strerror}"
                raise UwbPoseError(f"{cause}; choose another path") from None

    def unplug(self) -> None:
        """Vanish, with the link: the name that it points at may soon be somebody's terminal."""
        if self.fd < 0:
            return
        with suppress(OSError):
            if self._link is not None and str(self._link.readlink()) == self.name:
                self._link.unlink()
        os.close(self.fd)
        self.fd = -1

    def _is_left_locked(self) -> bool:
        """A real port forgets a killed reader's lock. This one keeps it while we hold its end."""
        try:
            os.close(os.open(self.name, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK))
        except OSError as error:
            return error.errno == errno.EBUSY and self.fd >= 0 and not self.connected
        return False

    def _renew(self) -> None:
        """Get a fresh terminal of the same name. The lowest free number is handed out first."""
        number = int(Path(self.name).name)
        self.unplug()
        with ExitStack() as lower:
            self.plug()
            while int(Path(self.name).name) < number:
                lower.callback(os.close, os.dup(self.fd))
                self.plug()
