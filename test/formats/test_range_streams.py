"""Ranges stream, from a file or a pipe and to one."""

import gzip
import itertools
import re
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from support.range_tables import (
    BARE,
    EXPECTED,
    LAYOUT,
    TABLES,
    plain,
    read,
)

from uwb_pose.formats.ranges.files import read_ranges, write_ranges
from uwb_pose.ranges import Ranges


def test_a_cut_gzip_gives_its_whole_rows(tmp_path, caplog):
    packed = gzip.compress(BARE.encode() * 500, compresslevel=0)
    batches = read(tmp_path, packed[:30_000])
    assert len(batches) > 100
    assert batches == (EXPECTED * 500)[: len(batches)]
    assert "cut short" in caplog.text


def test_a_pipe_is_read(tmp_path):
    code = "from uwb_pose.formats.ranges.files import read_ranges, write_ranges\n"
    code += "write_ranges('-', read_ranges('/dev/stdin'))"
    done = subprocess.run(
        [sys.executable, "-c", code],
        input=TABLES["wide"],
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert read(tmp_path, done.stdout) == EXPECTED


def test_what_is_written_reads_back_with_its_signal_levels(tmp_path):
    ids, levels = np.array([0, 2**32 - 1]), np.array([-80.5, np.nan])
    batches = [
        Ranges(1711893909.1234567, ids, ids, np.array([1.001, 16777.215]), None, levels, levels),
        Ranges(1711893909.1234569, ids, ids, np.array([0.0, -0.02])),
    ]
    assert write_ranges(tmp_path / "out.csv", batches) == 2
    again = list(read_ranges(tmp_path / "out.csv"))
    assert plain(again) == plain(batches)
    np.testing.assert_array_equal(again[0].received_db, levels)


@pytest.mark.parametrize("table", TABLES)
def test_ten_times_the_length_takes_the_same_memory(tmp_path, table):
    def peak(repeats):
        path = tmp_path / "long.csv"
        header, body = re.fullmatch(r"(time.*?\n)?(.*)", TABLES[table], re.DOTALL).groups("")
        path.write_text(header + body * repeats)
        tracemalloc.start()
        assert write_ranges(tmp_path / "out.csv", read_ranges(path, LAYOUT)) == 3 * repeats
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(1000) < 1.3 * peak(100)


def test_progress_rises_to_one(tmp_path):
    fractions = []
    read(tmp_path, BARE * 500, progress=fractions.append)
    assert all(a <= b for a, b in itertools.pairwise(fractions))
    assert 0 < fractions[0] < 0.5
    assert fractions[-1] == 1
