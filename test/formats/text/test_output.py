import os
import subprocess
import sys

import pytest

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.text.output import RecordFile, check_output, replacing


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    return path


def write_records(path, header, records, live):
    return RecordFile(path, header, str, live=live).write_all(records)


def failing_after_one():
    yield "1\n"
    raise UwbPoseError("bad input")


def test_a_failure_keeps_the_old_file_and_leaves_no_draft(old):
    with pytest.raises(UwbPoseError, match="bad input"):
        write_records(old, "n\n", failing_after_one(), live=False)
    assert old.read_text() == "old"
    assert list(old.parent.iterdir()) == [old]


@pytest.mark.parametrize("live", [False, True])
def test_no_record_keeps_the_old_file(old, live):
    assert write_records(old, "n\n", [], live=live) == 0
    assert old.read_text() == "old"


def test_live_records_reach_the_file_one_by_one(old):
    seen = []

    def records():
        for number in range(3):
            seen.append(old.read_text())
            yield f"{number}\n"

    assert write_records(old, "n\n", records(), live=True) == 3
    assert [*seen, old.read_text()] == ["old", "n\n0\n", "n\n0\n1\n", "n\n0\n1\n2\n"]


def test_a_link_and_the_permissions_survive(old):
    old.chmod(0o640)
    link = old.with_name("latest.csv")
    link.symlink_to(old.name)
    with replacing(link) as stream:
        stream.write("new")
    assert link.is_symlink()
    assert (old.read_text(), old.stat().st_mode & 0o777) == ("new", 0o640)


@pytest.mark.parametrize("live", [False, True])
def test_a_named_pipe_is_written_and_not_replaced(tmp_path, live):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_records(pipe, "n\n", ["1\n", "2\n"], live=live)
    assert os.read(reader, 100) == b"n\n1\n2\n"
    os.close(reader)
    assert pipe.is_fifo()


@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1", "-"])
def test_standard_output_that_appends_to_a_file_keeps_what_is_there(old, name):
    code = (
        "import pathlib, sys; from uwb_pose.formats.text.output import RecordFile; "
        "RecordFile(pathlib.Path(sys.argv[1]), '', str, live=False).write_all([' new']); "
        "print(' end')"
    )
    with old.open("a") as stream:
        subprocess.run([sys.executable, "-c", code, name], stdout=stream, check=True, timeout=60)
    assert old.read_text() == "old new end\n"


def test_an_input_is_refused_under_any_name(old):
    old.with_name("soft").symlink_to(old)
    os.link(old, old.with_name("hard"))
    for name in ("out.csv", "soft", "hard", f"../{old.parent.name}/out.csv"):
        with pytest.raises(UwbPoseError, match="is also an input"):
            check_output(old.parent / name, [None, old.with_name("absent"), old])


def test_a_file_of_an_input_bag_is_refused(old):
    with pytest.raises(UwbPoseError, match="is also an input"):
        check_output(old, [old.parent])


@pytest.mark.parametrize(("name", "message"), [(".", "is a folder"), ("a/b.csv", "no folder")])
def test_an_impossible_output_is_refused_before_any_work(tmp_path, name, message):
    with pytest.raises(UwbPoseError, match=message):
        write_records(tmp_path / name, "", failing_after_one(), live=False)
