"""Find a device's baud rate, by listening at each one."""

from __future__ import annotations

import time
from contextlib import closing

from uwb_pose.diagnosis.port_monitor import NMEA
from uwb_pose.errors import Problem
from uwb_pose.radios.linktrack.protocol import BAUD_RATES, MAX_LENGTH
from uwb_pose.radios.receiver import DriverSettings, Receiver

_LISTEN = 1.3  # s; the slowest device sends one frame in it


def find_baud(name: str, tried: int) -> Problem:
    """Say which rate is right for a port that gave no frames at `tried`. It must be closed."""
    for baud in (rate for rate in BAUD_RATES if rate != tried):
        with closing(Receiver([name], settings=DriverSettings(baud))) as receiver:
            problem = receiver.channels[0].port.problem
            if problem and problem.code != "port_error":  # a bridge need not offer every rate
                return problem
            found = problem is None and _makes_sense(receiver)
        if found:
            cause = f"wrong baud rate: {name} sends at {baud}, not {tried}"
            return Problem("wrong_baud", cause, f"use `--baud {baud}`, or `baud:={baud}` to launch")
    cause = f"{name} sends bytes, but no LinkTrack frames at any baud rate"
    return Problem("not_linktrack", cause, "check that it is not another device, such as a lidar")


def _makes_sense(receiver: Receiver) -> bool:
    (channel,) = receiver.channels
    end = time.monotonic() + _LISTEN
    while time.monotonic() < end and channel.stream.frames < 2:
        receiver.poll(0.05)
        if NMEA.search(channel.sample):
            return True
        if channel.bytes > 2 * MAX_LENGTH * max(channel.stream.frames, 1):
            return False
    return channel.stream.frames > 0
