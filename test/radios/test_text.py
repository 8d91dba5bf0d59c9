"""The decoders of the text radios. A new radio needs its lines in SAMPLES, and gets every test."""

import random
from itertools import pairwise

import numpy as np
import pytest

from uwb_pose.radios.known import RADIOS, TEXT_RADIOS
from uwb_pose.radios.linktrack.decoder import FrameStream
from uwb_pose.radios.radio import MAX_RECORD, LineStream, Reading

OWN = 9  # the port's tag
# A record in each form that a radio has, with made-up values: its tag, and metres by anchor.
SAMPLES = {
    "dwm1001": [
        (
            "DIST,2,AN0,0C1B,1.00,0.00,2.10,13.07,AN1,4471,6.50,-0.20,2.10,4.62,POS,2.01,1.10,0.31,61",
            OWN,
            {0x0C1B: 13.07, 0x4471: 4.62},
        ),
        (
            "0C1B[1.00,0.00,2.10]=3.07 4471[6.50,0.00,2.10]=4.62 le_us=2990 est[2.01,1.10,0.31,61]",
            OWN,
            {0x0C1B: 3.07, 0x4471: 4.62},
        ),
    ],
    "dw1000": [
        ("from: 1786\t Range: 12.48 m\t RX power: -71.20 dBm", OWN, {0x1786: 12.48}),
        ("from: C, Range: -0.31m\t RX power: -58.02 dBm", OWN, {12: -0.31}),
    ],
    "mauwb": [
        (
            "AT+RANGE=tid:3,mask:0D,seq:77,range:(412,95,0,1203,0,0,0,0),ancid:(2,4,6,11,-1,-1,-1,-1)",
            3,
            {2: 4.12, 11: 12.03},
        ),
        (
            "AT+RANGE=tid:12,mask:82,seq:8,range:(0,250,0,0,0,0,0,61),rssi:(0,-80.5,0,0,0,0,0,-66.25)",
            12,
            {1: 2.5, 7: 0.61},
        ),
        ("T1,mask:3,seq:-1,beacon:4,range:(310,777,0,0),ancid:(0,1,2,3)", 1, {0: 3.1, 1: 7.77}),
        ("T1,mask:8,seq:9,fail:0,range:(0,0,0,505),ancid:(0,1,2,3)", 1, {3: 5.05}),
    ],
    "trek1000": [
        ("mc 05 00000bb8 00000111 00001388 00000000 01f4 2a 0001e240 t2:0", 2, {0: 3.0, 2: 5.0}),
        ("mc 01 000003e8 00000000 00000000 00000000 0001 01 0 a11:3", 11, {0: 1.0}),
        (
            "mc ff 000007d0" + " ffffffff" * 6 + " 00000fa0 0a0b 0c 00000457 a1:0 1f40",
            1,
            {0: 2.0, 7: 4.0},
        ),
    ],
    "dwm3001": [
        (
            "SESSION_INFO_NTF: {session_handle=1, sequence_number=7, block_index=7, "
            "n_measurements=3"
            '\r\n [mac_address=0x0001, status="SUCCESS", distance[cm]=1208];'
            '\r\n [mac_address=0x0002, status="RX_TIMEOUT"];'
            '\r\n [mac_address=0x001a, status="SUCCESS", distance[cm]=77, loc_az_pdoa=-5.25, '
            "loc_az=3.10, RSSI[dBm]=-70.5]}",
            OWN,
            {1: 12.08, 26: 0.77},
        ),
        (
            "SESSION_INFO_NTF: {session_handle=1, sequence_number=8, block_index=8, "
            "n_measurements=1"
            ' [mac_address=0x0003, status="SUCCESS", distance[cm]=64]}',
            OWN,
            {3: 0.64},
        ),
        (
            '{"Block":4, "results":[{"Addr":"0x00b2","Status":"Ok","D_cm":315,"LPDoA_deg":1.50,'
            '"CFO_100ppm":-7},{"Addr":"0x00b3","Status":"Err"}]}',
            OWN,
            {0xB2: 3.15},
        ),
    ],
}
EACH = [(name, *sample) for name, samples in SAMPLES.items() for sample in samples]
each_record = pytest.mark.parametrize(
    ("name", "text", "tag", "metres"), EACH, ids=[name for name, *_ in EACH]
)
each_radio = pytest.mark.parametrize("name", [radio.name for radio in TEXT_RADIOS])
BOOT = (
    b"ets Jul 29 2019\r\n\xff\x00\xfe\r\nrst:0x1 (POWERON_RESET)\r\ndelete inactive device: 2B\r\n"
)


def decode(name, *chunks):
    stream = LineStream(RADIOS[name], OWN)
    frames = [frame for chunk in chunks for frame in stream.feed(chunk)]
    found = [(f.device, dict(zip(f.ranges.anchor, f.ranges.range, strict=True))) for f in frames]
    return found, stream.failures, stream.skipped


def line(text):
    return text.encode() + b"\r\n"


@each_record
def test_a_record_gives_its_ranges_to_its_own_decoder_alone(name, text, tag, metres):
    assert decode(name, BOOT + line(text)) == ([(tag, metres)], 0, 4)
    assert [other for other in SAMPLES if decode(other, line(text))[0]] == [name]
    assert FrameStream().feed(line(text) * 50) == []


@each_record
def test_a_cut_record_gives_no_wrong_range(name, text, tag, metres):
    for cut in range(1, len(text)):
        for piece in (text[:cut], text[cut:]):
            found, failures, skipped = decode(name, line(piece) + line(text))
            assert found[-1] == (tag, metres)
            assert all(t == tag and m.items() <= metres.items() for t, m in found), piece
            assert len(found) + failures + skipped >= 2


@each_record
def test_a_record_that_another_cuts_off_is_dropped_and_counted(name, text, tag, metres):
    for cut in range(1, len(text)):
        found, failures, _ = decode(name, line(text[:cut] + text))
        assert failures or text[:cut].endswith(("]=3.07 ", "=4.62 ")), text[:cut]
        # Only a record that starts on a line of its own is whole.
        assert found == [(tag, metres)] * text[:cut].rstrip(" ").endswith(("\r", "\n")), text[:cut]


@each_record
def test_a_garbled_byte_drops_the_record(name, text, tag, metres):
    data = line(text)
    for at in range(len(text)):
        found, failures, skipped = decode(name, data[:at] + b"\xb5" + data[at + 1 :] + data)
        assert found[-1] == (tag, metres)
        assert (len(found) == 1 and failures + skipped) or data[at] in b"\r\n ", at


@each_radio
@pytest.mark.parametrize("seed", range(4))
def test_any_split_of_any_bytes_gives_the_same_and_raises_nothing(name, seed):
    rng = random.Random(seed)
    data = bytearray(b"".join(line(rng.choice(SAMPLES[name])[0]) for _ in range(150)))
    for _ in range(100):
        at, other = rng.randrange(len(data)), rng.randrange(len(data))
        junk = [b"", rng.randbytes(9), data[other : other + 30], b"9" * rng.choice([5, 40, 3000])]
        data[at : at + rng.randrange(12)] = rng.choice(junk)
    cuts = [0, *sorted(rng.sample(range(len(data)), 500)), len(data)]
    whole = decode(name, bytes(data))
    assert decode(name, *(bytes(data[a:b]) for a, b in pairwise(cuts))) == whole
    assert len(whole[0]) > 50
    assert whole[1] > 20


@each_record
def test_a_line_that_never_ends_costs_bounded_memory(name, text, tag, metres):
    stream = LineStream(RADIOS[name], OWN)
    for _ in range(100):
        assert stream.feed(text.replace("\r\n", "").encode() * 20) == []
        assert len(stream.pending) <= MAX_RECORD + 1
    assert len(stream.feed(b"\n" + line(text))) == stream.failures == 1


@each_radio
def test_what_the_virtual_radio_sends_is_read_back(name):
    metres, places = {1: 2.5, 3: 11.25}, {1: [0, 0, 2], 3: [5, 0, 2]}
    text = RADIOS[name].encode(Reading(metres, OWN, 5, {1: -70.5, 3: -81.0}, places), 300)
    found, failures, skipped = decode(name, text.encode())
    assert {(tag, *item) for tag, m in found for item in m.items()} == {
        (OWN, 1, 2.5),
        (OWN, 3, 11.25),
    }
    assert sum(len(m) for _, m in found) == 2, "a TREK1000's `mr` must not count"
    assert failures == skipped == 0


@pytest.mark.parametrize(
    ("name", "form", "levels"),
    [("dw1000", 0, [-71.2]), ("mauwb", 1, [-80.5, -66.25]), ("dwm3001", 0, [np.nan, -70.5])],
)
def test_signal_levels_are_carried(name, form, levels):
    (frame,) = LineStream(RADIOS[name]).feed(line(SAMPLES[name][form][0]))
    np.testing.assert_equal(frame.ranges.received_db, levels)


def test_a_prompt_does_not_spoil_the_line_after_it():
    text, tag, metres = SAMPLES["dwm1001"][0]
    assert decode("dwm1001", b"dwm> lec\r\ndwm> " + line(text)) == ([(tag, metres)], 0, 1)
