"""The calibration file. Its format is in docs/calibration.md."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from uwb_pose.calibration.model import Calibration, LinkBias
from uwb_pose.formats.layout import file as layout_file
from uwb_pose.formats.text.entry import Entry
from uwb_pose.formats.text.header import Heading, TableKind, open_table
from uwb_pose.formats.text.numbers import METRES
from uwb_pose.formats.text.yaml_file import VERSION, read_yaml
from uwb_pose.ranges import Link

_MAX_HARMONICS = 32
_LARGEST_BIAS = 10.0  # m; a larger one was typed in another unit
_LINK_BOUNDS = {
    "offset": (-_LARGEST_BIAS, _LARGEST_BIAS),
    "slope": (-0.5, 0.5),
    "sigma": (1e-6, _LARGEST_BIAS),
}
_HEADINGS = (
    Heading("tag", "tag(id)?"),
    Heading("anchor", "anchor(id)?"),
    Heading("offset", "offset", METRES),
    Heading("slope", "slope"),
    Heading("sigma", "sigma", METRES),
)
_LINK_TABLE = TableKind(
    _HEADINGS,
    lambda names: len(names) == len(_HEADINGS),
    "a calibration table has the header tag,anchor,offset,slope,sigma",
)


def load_calibration(path: Path | str) -> Calibration:
    """Read a calibration. An error names the file, the line, the key and the fix."""
    if Path(path).suffix.lower() in layout_file.TABLE_SUFFIXES:
        return Calibration(_links(_read_link_table(Path(path))))
    optional = ("tag_bearing", "anchor_bearing", "error_scale", "layout")
    found = read_yaml(Path(path), ("version", "links"), optional)
    tags, anchors = (found[key].by_id() if key in found else {} for key in optional[:2])
    scale = found["error_scale"].fields((), ("position", "yaw")) if "error_scale" in found else {}
    position_scale, yaw_scale = (
        scale[key].number(0.01, 100) if key in scale else 1.0 for key in ("position", "yaw")
    )
    layout = found.get("layout")
    return Calibration(
        _links(found["links"]),
        {tag: _harmonics(entry, _MAX_HARMONICS) for tag, entry in tags.items()},
        {anchor: _harmonics(entry, 1)[0] for anchor, entry in anchors.items()},
        position_scale,
        yaw_scale,
        layout_file.layout_from(layout.fields(*layout_file.LAYOUT_KEYS)) if layout else None,
    )


def save_calibration(path: Path | str, calibration: Calibration) -> None:
    """Write a calibration. An existing file stays as it is unless this succeeds."""
    layout_file.save_yaml(Path(path), _lines(calibration))


def _links(entry: Entry) -> dict[Link, LinkBias]:
    links: dict[Link, LinkBias] = {}
    for item in entry.items():
        values = item.fields(("tag", "anchor", *_LINK_BOUNDS))
        link = values["tag"].device_id("tag"), values["anchor"].device_id("anchor")
        if link in links:
            raise item.error(f"tag {link[0]} to anchor {link[1]} stands twice; keep one of them")
        links[link] = LinkBias(*(values[key].number(*_LINK_BOUNDS[key]) for key in _LINK_BOUNDS))
    if not links:
        raise entry.error("there are none; run 'uwb-pose calibrate', or leave the calibration out")
    return links


def _harmonics(entry: Entry, most: int) -> tuple[complex, ...]:
    values = entry.fields(("cos", "sin"))
    cos, sin = (
        [item.number(-_LARGEST_BIAS, _LARGEST_BIAS) for item in values[key].items()]
        for key in ("cos", "sin")
    )
    if not 1 <= len(cos) == len(sin) <= most:
        raise entry.error(
            f"cos has {len(cos)} values and sin {len(sin)}; give as many of each, {most} at most"
        )
    return tuple(complex(a, -b) for a, b in zip(cos, sin, strict=True))


def _lines(calibration: Calibration) -> Iterator[str]:
    yield "# measured = true + offset + slope * true + bearing terms + noise, in metres"
    yield f"version: {VERSION}"
    yield "links:"
    for (tag, anchor), bias in sorted(calibration.links.items()):
        terms = f"offset: {bias.offset:.6f}, slope: {bias.slope:.6f}, sigma: {bias.sigma:.6f}"
        yield f"  - {{tag: {tag}, anchor: {anchor}, {terms}}}"
    anchors = {anchor: [value] for anchor, value in calibration.anchor_harmonics.items()}
    for key, devices in (("tag_bearing", calibration.tag_harmonics), ("anchor_bearing", anchors)):
        if devices:
            yield f"{key}:"
        for device, harmonics in devices.items():
            yield f"  {device}:"
            yield f"    cos: {_list(value.real for value in harmonics)}"
            yield f"    sin: {_list(-value.imag for value in harmonics)}"
    position, yaw = calibration.position_error_scale, calibration.yaw_error_scale
    yield f"error_scale: {{position: {position:.3f}, yaw: {yaw:.3f}}}"
    if calibration.layout is not None:
        yield "layout:  # as it was at the fit; only used to notice a change"
        yield from (f"  {it}" for it in layout_file.layout_lines(calibration.layout, {}))


def _list(values: Iterable[float]) -> str:
    return f"[{', '.join(f'{value:.6f}' for value in values)}]"


def _read_link_table(path: Path) -> Entry:
    """Return what `links` in YAML would give, so that one set of checks serves both."""

    def link(row: list[str]) -> Entry:
        table.check_width(row)
        entry = Entry(path, table.line, "", "mapping")
        for name, column in table.columns.items():
            value = table.reader([name])(row)[0] if name in _LINK_BOUNDS else row[column.index]
            entry.put(table.line, name, "value", str(value))
        return entry

    with open_table(path, _LINK_TABLE) as table:
        rows = table.read(link, "links", fix="give each link all five values")
        return Entry(path, table.line, "links", "list", children=list(rows))
