"""Finding the radio and its baud rate, and waking a DWM1001: real terminals, the test's clock."""

import os
import random
from contextlib import closing, suppress

import numpy as np
import pytest
from support.drives import CORNERS
from support.wire import Wire

from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.radios.known import RADIOS, TEXT_RADIOS
from uwb_pose.radios.receiver import DriverSettings, Receiver
from uwb_pose.simulation.drive import Drive, DriveSettings

ONE = Layout(CORNERS, {5: [0, 0, 0.3]})
TWO = Layout(CORNERS, {5: [0.3, 0, 0.3], 7: [-0.3, 0, 0.3]})
NAMES = [radio.name for radio in TEXT_RADIOS]


def drive(name, seconds, layout=ONE, rate=None):
    return Drive(layout, DriveSettings(rate=rate or RADIOS[name].rate, dropouts=0)).ranges(seconds)


def uart(wire, baud):
    """At a wrong rate the bytes are noise."""
    rng = random.Random(0)
    return lambda data: (
        data if wire.receiver.channels[0].port.baud == baud else rng.randbytes(len(data))
    )


def written(device):
    with suppress(OSError):
        return os.read(device.fd, 4096)
    return b""


@pytest.mark.parametrize(
    ("name", "baud"), [(radio.name, baud) for radio in RADIOS.values() for baud in radio.bauds]
)
def test_the_radio_and_its_rate_are_found_within_3_s_and_nothing_is_written(
    tmp_path, caplog, name, baud
):
    with Wire(ONE, tmp_path, name) as wire:
        wire.distort = uart(wire, baud)
        received = wire.play(drive(name, 4))
        assert written(wire.radio.devices[0]) == b""
    assert received[0].time < (3 if baud != 921600 else 1e-9)
    assert caplog.text.count(f"a {name} at {baud} baud") == 1
    assert {tag for ranges in received for tag in ranges.tag} == {5}


def test_a_slow_linktrack_that_is_opened_in_mid_frame_keeps_its_rate(tmp_path):
    with Wire(ONE, tmp_path, "linktrack") as wire:
        data = wire.radio.firmware.frames(next(drive("linktrack", 1)))[0]
        for wire.time, piece in ((0, data[9:]), (1, data[:9]), (1.005, data[9:])):
            received = wire.deliver(0, piece)
        assert (len(received), wire.receiver.channels[0].port.baud) == (1, 921600)


def test_a_given_baud_rate_is_obeyed(tmp_path):
    with Wire(ONE, tmp_path, "dw1000", obey_baud=True) as wire:
        wire.distort = uart(wire, 115200)
        assert wire.play(drive("dw1000", 5)) == []
        assert wire.receiver.channels[0].port.baud == 921600


@pytest.mark.parametrize("name", NAMES)
def test_two_ports_have_a_tag_each_also_after_unplugging(tmp_path, name):
    with Wire(TWO, tmp_path, name) as wire:
        sent = list(drive(name, 2, TWO))
        received = wire.play(sent[:5])
        wire.replug()
        received += wire.play(sent[5:])
    rows = [np.concatenate([[r.tag, r.anchor, r.range] for r in it], 1) for it in (sent, received)]
    np.testing.assert_allclose(*(it[:, np.lexsort(it[::-1])] for it in rows), atol=0.0051)
    assert sorted({round(r.time, 2) for r in received}) == [round(r.time, 2) for r in sent]


@pytest.mark.parametrize(("layout", "given", "tags"), [(TWO, (7, 5), [7, 5]), (None, (), [0, 1])])
def test_the_ports_tags_are_those_given_or_count_from_0(tmp_path, layout, given, tags):
    with closing(Receiver([f"{tmp_path}/a", f"{tmp_path}/b"], layout, tags=given)) as receiver:
        assert [channel.tag for channel in receiver.channels] == tags


@pytest.mark.parametrize(("tags", "words"), [((5,), "2 ports"), ((5, 5), "own"), ((5, 6), "tag 6")])
def test_tags_that_do_not_suit_are_refused(tmp_path, tags, words):
    with pytest.raises(UwbPoseError, match=words):
        Receiver([f"{tmp_path}/a", f"{tmp_path}/b"], TWO, tags=tags)


@pytest.mark.parametrize("name", ["trek1000", "mauwb", "dw1000"])
def test_a_backlog_is_spread_over_its_cycles(tmp_path, name):
    with Wire(ONE, tmp_path, name) as wire:
        sent = list(drive(name, 1))[:6]
        wire.play(sent[:3])
        wire.time = sent[-1].time
        late = wire.deliver(0, b"".join(wire.radio.firmware.frames(r)[0] for r in sent[3:]))
    assert sorted({r.time for r in late}) == pytest.approx([r.time for r in sent[3:]], abs=0.001)


def test_a_treks_clock_takes_out_the_delay_of_a_line(tmp_path):
    with Wire(ONE, tmp_path, "trek1000") as wire:
        sent = list(drive("trek1000", 1))
        wire.play(sent[:-1])
        wire.time = sent[-1].time + 0.04
        (late,) = wire.deliver(0, wire.radio.firmware.frames(sent[-1])[0])
    assert late.time == pytest.approx(sent[-1].time, abs=0.002)


class Shell:
    """A DWM1001 asleep in its binary mode. With `repeats`, a bare Enter is the last command."""

    def __init__(self, *, on=False, is_open=False, repeats=False):
        self.on, self.is_open, self.repeats = on, is_open or on, repeats
        self.enters, self.heard, self.typed = [], b"", b""

    def answer(self, data, now):
        self.heard += data
        said = b""
        *commands, self.typed = (self.typed + data[:1]).split(b"\r")  # the rest of a burst is lost
        for command in commands:
            if self.is_open:
                self.on ^= command == b"lec" or self.repeats
                said += command + b"\r\ndwm> "
                continue
            self.enters.append(now)
            self.is_open = len(self.enters) > 2 and now - self.enters[-2] < 1
            said += b"\r\n Help : ? or help\r\n\r\ndwm> " if self.is_open else b"\x40\x01\x01"
        return said


def converse(wire, shell, start, seconds, every=2):
    """Return the times of the ranges. The tag ranges at every so many steps of 50 ms."""
    times, device = [], wire.radio.devices[0]
    data = wire.radio.firmware.frames(next(drive("dwm1001", 1)))[0]
    for step in range(round(seconds * 20)):
        wire.time = start + step / 20
        wire.receiver.poll(0)
        said = shell.answer(written(device), wire.time)
        times += [r.time for r in wire.deliver(0, said + data * (shell.on and step % every == 1))]
    return times


NAMED = DriverSettings(radio="dwm1001")


@pytest.mark.parametrize("is_open", [False, True])
def test_a_named_dwm1001_is_woken_also_after_unplugging(tmp_path, is_open):
    with Wire(ONE, tmp_path, "dwm1001", settings=NAMED) as wire:
        shell = Shell(is_open=is_open)
        assert 1 < converse(wire, shell, 0, 20)[0] < 2.5
        assert shell.heard.count(b"lec") == 1
        wire.replug()
        assert converse(wire, Shell(), 20, 3)[0] < 22.5


def test_a_dwm1001_that_sends_already_is_left_alone(tmp_path):
    with Wire(ONE, tmp_path, "dwm1001", settings=NAMED) as wire:
        shell = Shell(on=True)
        assert len(converse(wire, shell, 0, 15)) == 150
    assert shell.heard == b""


@pytest.mark.parametrize("repeats", [False, True])
@pytest.mark.parametrize("on", [False, True])
def test_a_parked_dwm1001_ends_up_sending_whatever_its_toggle_was(tmp_path, on, repeats):
    with Wire(ONE, tmp_path, "dwm1001", settings=NAMED) as wire:
        shell = Shell(on=on, is_open=True, repeats=repeats)
        converse(wire, shell, 0, 1.5, every=1)  # no line falls in this while
        assert len(converse(wire, shell, 1.5, 60, every=200)) >= 4
    assert shell.on


@pytest.mark.parametrize("radio", ["auto", *(name for name in RADIOS if name != "dwm1001")])
def test_no_other_port_is_written_to_even_if_it_shows_the_prompt(tmp_path, radio):
    with Wire(ONE, tmp_path, "dwm1001", settings=DriverSettings(radio=radio)) as wire:
        wire.deliver(0, b"dwm> ")
        shell = Shell()
        converse(wire, shell, 0, 15)
    assert shell.heard == b""
