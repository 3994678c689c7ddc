import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.barcode import INPUT_EVENT, UNREADABLE, BarcodeReader, KeyboardDecoder, SerialDecoder
from hal.errors import SourceError
from tests.support.waiting import wait_for

# From linux/input-event-codes.h.
A, M, Q, ONE, ZERO, MINUS, SLASH, KEYPAD_7, KEYPAD_0 = 30, 50, 16, 2, 11, 12, 53, 71, 82
SHIFT, CAPS, ENTER, ALT = 42, 58, 28, 56


def key(code, value):
    return (
        INPUT_EVENT.pack(0, 0, 4, 4, 458756)
        + INPUT_EVENT.pack(0, 0, 1, code, value)
        + bytes(INPUT_EVENT.size)
    )


def taps(*codes):
    return b"".join(key(code, 1) + key(code, 0) for code in codes)


TYPED = key(SHIFT, 1) + taps(M, MINUS) + key(SHIFT, 0) + taps(A, MINUS, ONE, ZERO, SLASH, KEYPAD_7, KEYPAD_0)
TYPED += taps(CAPS, Q, ONE, CAPS) + key(A, 1) + key(A, 2) + key(A, 0) + taps(ENTER)


@given(st.integers(1, 200))
def test_key_events_become_text_however_they_are_chunked(size):
    decoder = KeyboardDecoder()
    scans = [scan for at in range(0, len(TYPED), size) for scan in decoder.feed(TYPED[at : at + size])]
    assert scans == ["M_a-10/70Q1a"]


@pytest.mark.parametrize("damage", [INPUT_EVENT.pack(0, 0, 0, 3, 0), taps(ALT)])
def test_lost_or_unknown_keys_spoil_the_scan(damage):
    assert KeyboardDecoder().feed(taps(A) + damage + taps(ONE, ENTER)) == [f"a{UNREADABLE}1"]


def test_serial_terminators_and_overlong_scans():
    assert SerialDecoder().feed(b"A1\r\nB2\n\x02C3\x03D4\tE") == ["A1", "B2", "C3", "D4"]
    (scan,) = SerialDecoder().feed(b"7" * 5000 + b"\r")
    assert len(scan) == 256 and scan.endswith(UNREADABLE)


@given(st.binary(max_size=2000), st.sampled_from([SerialDecoder, KeyboardDecoder]))
def test_junk_gives_bounded_scans(junk, kind):
    decoder = kind()
    assert all(0 < len(scan) <= 256 for scan in decoder.feed(junk) + decoder.flush())


def test_a_serial_reader_is_found_lost_and_found_again(tmp_path, monkeypatch):
    monkeypatch.setattr("hal.barcode.RETRY_S", 0.02)
    link, scans = tmp_path / "reader", []
    reader = BarcodeReader(f"serial:{link}", scans.append)
    wait_for(lambda: reader.trouble == "No such file or directory")
    for count, sent in enumerate([b"BABY-1\r\n", b"BABY-2"], 1):
        near, far = os.openpty()
        link.symlink_to(os.ttyname(far))
        wait_for(lambda: reader.trouble is None)
        os.write(near, sent)
        wait_for(lambda count=count: len(scans) == count)
        link.unlink()
        os.close(near)
        os.close(far)
        wait_for(lambda: reader.trouble)
    reader.close()
    assert scans == ["BABY-1", "BABY-2"]


def test_a_keyboard_reader_is_read_from_its_device(tmp_path):
    os.mkfifo(tmp_path / "event0")
    device, scans = os.open(tmp_path / "event0", os.O_RDWR), []
    reader = BarcodeReader(f"keyboard:{tmp_path / 'event0'}", scans.append)
    os.write(device, TYPED)
    wait_for(lambda: scans)
    reader.close()
    os.close(device)
    assert scans == ["M_a-10/70Q1a"]


def test_a_reader_needs_its_kind():
    with pytest.raises(SourceError, match="serial:DEVICE or keyboard:DEVICE"):
        BarcodeReader("reader", print)
