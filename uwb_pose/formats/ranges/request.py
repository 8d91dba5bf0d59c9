"""What a user may have to say about a file of ranges, `--columns` among it."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.text.columns import DATE, METRES, TIME, Heading, NamedColumn
from uwb_pose.formats.text.lines import quoted
from uwb_pose.layout import Layout
from uwb_pose.radios.clock import capture_times
from uwb_pose.radios.linktrack.protocol import Frame
from uwb_pose.radios.linktrack.wiring import Wiring, name_devices
from uwb_pose.ranges import Ranges

HEADINGS = (
    TIME,
    DATE,
    Heading("tag", "tag(id)?"),
    Heading("anchor", "anchor(id)?"),
    Heading("range", "range|dist(ance)?", METRES),
    Heading("sigma", "sigma", METRES),
    Heading("first_path_db", "firstpath(dbm?)?"),
    Heading("received_db", "received(dbm?)?"),
)
_ROLES = {heading.name: heading.units for heading in HEADINGS}
_LINK = re.compile(r"a0*(\d{1,9})(?:_t0*(\d{1,9}))?")
_EXAMPLE = "time=stamp,anchor=id,range=dist:mm"

_log = logging.getLogger(__name__)


@dataclass
class RangeRequest:
    path: Path
    layout: Layout | None
    topics: Sequence[str]
    tag: int | None
    columns: Mapping[str, NamedColumn]  # by role
    alone: bool  # whether this is the source's only file
    dropped: Counter[str]
    progress: Callable[[float], None]
    asked_for_tag: bool = False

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


def parse_columns(text: str) -> dict[str, NamedColumn]:
    """Read `ROLE=NAME[:UNIT],...`. A name is a heading, or a column's number from 1."""
    columns: dict[str, NamedColumn] = {}
    # A heading may hold a comma, so only one before the next ROLE= separates.
    for item in re.split(r",(?=\s*\w+\s*=)", text.strip().rstrip(",")):
        role, _, name = (part.strip() for part in item.partition("="))
        role = role.lower()
        if link := _LINK.fullmatch(role):
            role = f"a{link[1]}" + (f"_t{link[2]}" if link[2] else "")
        if not name or not (link or role in _ROLES):
            raise UwbPoseError(
                f"--columns: {quoted(item)} is not ROLE=NAME, as in {_EXAMPLE}; the roles are "
                f"{', '.join(_ROLES)}, and a0 or a0_t1 for a column of one anchor's ranges"
            )
        if role in columns:
            raise UwbPoseError(f"--columns: {role} stands twice; name one column for it")
        units = METRES if link else _ROLES[role]
        heading, colon, unit = name.rpartition(":")
        per_unit = units.get(unit.strip().lower()) if colon else None
        columns[role] = NamedColumn(heading if per_unit else name, per_unit, units)
    return columns
