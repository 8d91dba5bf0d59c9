"""A progress bar, shown only on a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[float], None]  # takes the fraction done


@contextmanager
def progress_bar(name: str) -> Iterator[Progress | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    shape = "{desc} {percentage:3.0f}% {bar} {elapsed}<{remaining}"
    with (
        tqdm(total=1.0, desc=name, bar_format=shape, leave=False, delay=0.5) as bar,
        logging_redirect_tqdm(),
    ):

        def show(fraction: float) -> None:
            bar.update(fraction - bar.n)

        yield show
