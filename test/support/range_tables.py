"""Three batches as each form of range table."""

from uwb_pose.formats.ranges.files import read_ranges
from uwb_pose.layout import Layout

LAYOUT = Layout({7: [5, 0], 3: [0, 0]}, {0: [0, 0], 1: [1, 0]})
LINKS = [(0, 3), (1, 3), (0, 7), (1, 7)]
ROWS = {
    1711893909.25: [1.5, 2.125, 4.0, 5.25],
    1711893909.5: [1.51, 2.135, 0.0, 655.35],
    1711893909.75: [1.52, 2.145, 4.02, 5.27],
}
EXPECTED = [(time, dict(zip(LINKS, row, strict=True))) for time, row in ROWS.items()]
BARE = "".join(f"{time},{','.join(map(str, row))}\n" for time, row in ROWS.items())
WIDE_HEADER = "time,a3_t0,a3_t1,a7_t0,a7_t1\n"
LONG_HEADER = "time,tag,anchor,range\n"
LONG = "".join(f"{t},{n},{m},{value}\n" for t, row in EXPECTED for (n, m), value in row.items())
TABLES = {"long": LONG_HEADER + LONG, "wide": WIDE_HEADER + BARE, "bare": BARE}


def plain(batches):
    return [
        (it.time, dict(zip(zip(it.tag, it.anchor, strict=True), it.range, strict=True)))
        for it in batches
    ]


def read(tmp_path, content, **options):
    path = tmp_path / "ranges.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return plain(read_ranges(path, LAYOUT, **options))
