"""A command that runs for long: its progress bar, and a clean end on Ctrl-C."""

import atexit
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_ECHO = 1.0  # s; `ros2 launch` and `timeout` pass on a signal that the command has had already


@contextmanager
def progress_bar(name: str) -> Iterator[Callable[[float], None]]:
    """Give what takes the fraction done. It is shown only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    shape = "{desc} {percentage:3.0f}% {bar} {elapsed}<{remaining}"
    bar = tqdm(total=1.0, desc=name, bar_format=shape, leave=False, delay=0.5)

    def show(fraction: float) -> None:
        bar.update(fraction - bar.n)

    with bar, logging_redirect_tqdm():
        yield show


@contextmanager
def on_interrupt(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` on the first signal. A later one acts as usual, in case the command is stuck."""
    # An ignored hang-up stays ignored, or `nohup` would not work.
    before = {number: signal.getsignal(number) for number in _SIGNALS}
    if before[signal.SIGHUP] == signal.SIG_IGN:
        del before[signal.SIGHUP]

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    first: float | None = None

    def interrupt(number: int, _: object) -> None:
        nonlocal first
        if first is None:
            first = time.monotonic()
            atexit.register(signal.signal, number, signal.SIG_IGN)
            stop()
        elif time.monotonic() - first > _ECHO:
            restore()
            signal.raise_signal(number)

    for number in before:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        if first is None:  # or else the echo may be still to come
            restore()
