"""`--columns`: the user's own word on which column of a range table holds what."""

from __future__ import annotations

import re

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.text.headings import METRES, SECONDS, Heading, NamedColumn
from uwb_pose.formats.text.lines import quoted

_ROLES = {
    "time": SECONDS,
    "date": {},
    "tag": {},
    "anchor": {},
    "range": METRES,
    "sigma": METRES,
    "first_path_db": {},
    "received_db": {},
}
_LINK = re.compile(r"a0*(\d{1,9})(?:_t0*(\d{1,9}))?")
_EXAMPLE = "time=stamp,anchor=id,range=dist:mm"


def parse_columns(text: str) -> list[NamedColumn]:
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
        columns[role] = NamedColumn(
            Heading(role, "", units), heading if per_unit else name, per_unit
        )
    return list(columns.values())
