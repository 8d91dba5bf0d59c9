"""The speed table: each measure beside its target."""

import dataclasses
import json
import logging
import math
from collections.abc import Iterable, Sequence
from importlib import import_module

from bench.dataset import Recording
from bench.report import Table, progress
from bench.row import Row
from uwb_pose.errors import UwbPoseError

# Each is a module here with `rows(recording)`. They are imported on use: two need ROS.
GROUPS = ("solver", "command", "building", "longest", "pipeline", "small_computer")
ON_REQUEST = ("day", "smoother")  # too long for every run


def measure(groups: Sequence[str], recording: Recording) -> tuple[list[Row], dict[str, str]]:
    """Return the rows, and why each group that failed did so."""
    rows, failed = [], {}
    for group in progress(groups, "Measuring"):
        try:
            # One by one, so that a failure keeps the rows before it.
            for row in import_module(f"bench.{group}").rows(recording):
                rows.append(row)
        except (UwbPoseError, ImportError) as error:
            logging.error("the group %s could not finish: %s", group, error)
            failed[group] = str(error)
    return rows, failed


def as_table(rows: Iterable[Row], source: str) -> Table:
    verdicts = {True: "yes", False: "NO", None: ""}
    cells = [[r.measure, _value(r), r.target, verdicts[r.met], r.detail] for r in rows]
    return Table(f"Speed on {source}", ["Measure", "Value", "Target", "Met", "From"], cells)


def as_json(rows: Iterable[Row], failed: dict[str, str], source: str) -> str:
    entries = [
        dataclasses.asdict(row)
        | {"value": float(row.value) if math.isfinite(row.value) else None, "met": row.met}
        for row in rows
    ]
    return json.dumps({"recording": source, "rows": entries, "failed": failed}, indent=1)


def _value(row: Row) -> str:
    return "not measured" if math.isnan(row.value) else f"{row.value:.4g} {row.unit}"
