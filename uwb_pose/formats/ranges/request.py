"""What a user may have to say about a file of ranges, and what reading it has shown."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.radios.clock import capture_times
from uwb_pose.radios.linktrack.protocol import Frame
from uwb_pose.radios.linktrack.wiring import Wiring, name_devices
from uwb_pose.ranges import Link, Ranges

_log = logging.getLogger(__name__)


@dataclass
class RangeRequest:
    path: Path
    layout: Layout | None
    topics: Sequence[str]
    tag: int | None
    columns: str | None  # as `--columns` has them
    alone: bool  # whether this is the source's only file
    dropped: Counter[str]
    progress: Callable[[float], None]
    asked_for_tag: bool = False
    first: float = math.inf  # s; these three are noted where files are merged
    last: float = -math.inf
    links: set[Link] = field(default_factory=set)

    def own_tag(self) -> int:
        """Return the tag of a file that names none."""
        self.asked_for_tag = True
        known = list(self.layout.tags) if self.layout else []
        if self.tag is not None:
            if known and self.tag not in known:
                raise UwbPoseError(
                    f"--tag {self.tag} is not in the layout, which has {name_devices(known, ())}"
                )
            return self.tag
        if len(known) == 1:
            return known[0]
        if known:
            each = "" if self.alone else " once for each file in their order, or once for them all"
            raise UwbPoseError(
                f"{self.path} does not say which tag it is from; give --tag ID{each}"
            )
        _log.warning("%s does not say which tag it is from; taking tag 0, or give --tag", self.path)
        return 0

    def wired(self, frames: Iterable[Frame]) -> Iterator[Ranges]:
        """Yield the ranges of a LinkTrack's frames, timed by the device's clock."""
        wiring = Wiring(self.layout, self.dropped)
        return filter(None, (wiring.ranges(frame, time) for time, frame in capture_times(frames)))
