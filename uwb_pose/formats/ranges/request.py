"""What a user may have to say about a file of ranges, and where the reader reports."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.text.headings import NamedColumn
from uwb_pose.layout import Layout
from uwb_pose.radios.linktrack.wiring import name_devices

_log = logging.getLogger(__name__)


@dataclass
class RangeRequest:
    path: Path
    layout: Layout | None = None
    topics: Sequence[str] = ()
    tag: int | None = None
    columns: Sequence[NamedColumn] = ()
    alone: bool = True  # whether this is the source's only file
    dropped: Counter[str] = field(default_factory=Counter)
    progress: Callable[[float], None] | None = None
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
