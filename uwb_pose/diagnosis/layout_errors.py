"""The errors that people make in a layout, and the geometry as it would be without each."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from uwb_pose.arrays import Floats, Ints
from uwb_pose.errors import Problem
from uwb_pose.layout import Layout
from uwb_pose.models.range import Links

_MOST_ANCHORS = 10  # tried in pairs
_MOST_TAGS = 6
_TOO_SHORT = 0.8  # of the anchors' mean distance from their centre; no bias shortens a range so
_UNITS = {"millimetres": 1000.0, "centimetres": 100.0, "inches": 39.3701, "feet": 3.28084}


class SuspectedError(NamedTuple):
    """A possible layout error, with the links and ranges as they would be without it."""

    problem: Problem
    links: Links
    ranges: Floats


def mirrored_tags(layout: Layout, links: Links, ranges: Floats) -> Iterator[SuspectedError]:
    tags = layout.links.tag[: len(layout.tag_ids)]
    # Two tags look the same in a mirror, and with few ranges a mirror can fit by chance.
    if len(tags) < 3 or len(links) < 12:
        return
    cause = "the ranges fit only with the tags mirrored"
    fix = "check the tags' ids and signs in the layout: x points forward and y to the left"
    yield SuspectedError(
        Problem("tags_mirrored", cause, fix), replace(links, tag=links.tag.conj()), ranges
    )
    for pair in map(list, itertools.combinations(range(min(len(tags), _MOST_TAGS)), 2)):
        exchanged = tags.copy()
        exchanged[pair] = tags[pair[::-1]]
        ids = " and ".join(map(str, layout.tag_ids[pair]))
        problem = Problem("tags_mirrored", f"{cause}, or two exchanged, such as {ids}", fix)
        yield SuspectedError(problem, replace(links, tag=exchanged[links.tag_row]), ranges)


def exchanged_anchors(
    layout: Layout, link: Ints, ranges: Floats, suspects: Ints
) -> Iterator[SuspectedError]:
    """`suspects` are rows of the layout's anchors, the likeliest first."""
    rows = layout.anchor_row[link]
    for one, other in itertools.combinations(sorted(suspects[:_MOST_ANCHORS]), 2):
        moved = np.where(rows == one, other, np.where(rows == other, one, rows)) - rows
        ids = " and ".join(map(str, layout.anchor_ids[[one, other]]))
        cause = f"the ranges fit only with anchors {ids} exchanged"
        problem = Problem("anchors_exchanged", cause, "exchange their positions in the layout")
        yield SuspectedError(
            problem, layout.links.select(link + moved * len(layout.tag_ids)), ranges
        )


def wrong_units(links: Links, ranges: Floats) -> Iterator[SuspectedError]:
    reach = np.abs(links.anchor - links.anchor.mean()).mean()
    for unit, per_metre in _UNITS.items():
        room = replace(links, anchor=links.anchor / per_metre, height2=links.height2 / per_metre**2)
        hypotheses = {"the tags are": replace(links, tag=links.tag / per_metre)}
        # From afar a shrunken room fits any equal ranges, so the written one must be too large.
        if ranges.mean() < _TOO_SHORT * reach:
            whole = replace(room, tag=links.tag / per_metre)
            hypotheses = {"the layout is": whole, "the anchors are": room, **hypotheses}
        for what, mended in hypotheses.items():
            cause = f"the ranges fit only if {what} in {unit}"
            yield SuspectedError(
                Problem("wrong_units", cause, "give every position in metres"), mended, ranges
            )
        # Shrinking ranges also shrinks their residual, so they must still reach the anchors.
        if ranges.mean() / per_metre > 0.3 * reach:
            cause = f"the ranges fit the layout only if they are in {unit}"
            yield SuspectedError(
                Problem("wrong_units", cause, "convert them to metres"), links, ranges / per_metre
            )
