import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from device.console.editor import JUNK, Key, LineEditor
from device.console.plots import COLUMNS, MARGIN, plot

LEFT, RIGHT, UP, DOWN, HOME, DELETE = (b"\x1b[" + end for end in (b"D", b"C", b"A", b"B", b"H", b"3~"))


def type_in(editor, data):
    edits = [editor.feed(byte) for byte in data]
    return [e.entered for e in edits if e.entered is not None], "".join(e.echo for e in edits)


def on_screen(echo):
    cells, at = [], 0
    for char in echo:
        if char == "\b":
            at -= 1
            assert at >= 0, "backed into the prompt"
        else:
            cells[at : at + 1] = char
            at += 1
    return "".join(cells).rstrip()


@pytest.mark.parametrize(
    ("keys", "lines"),
    [
        (b"a\r\nb\nc\r\0d\r\r", ["a", "b", "c", "d", ""]),
        (b"stx\x7fatus\r", ["status"]),
        (b"sttus" + LEFT * 3 + b"a\r", ["status"]),
        (b"xlog" + HOME + DELETE + b"\x05 5\r", ["log 5"]),
        (b"set one two\x17\x17x\r", ["set x"]),
        (b"rubbish\x15help\r", ["help"]),
        (b"stat\t\r", ["status "]),
        (b"\x1bhelp\x1b[15;2~\r", ["help"]),
        (b"st\0op\r", [f"st{JUNK}op"]),
        (b"half\x03\x04", [Key.CANCEL, Key.LEAVE]),
        (b"x" * 500 + b"\rok\r", [Key.OVERFLOW, "ok"]),
    ],
)
def test_keys(keys, lines):
    assert type_in(LineEditor(("status", "start")), keys)[0] == lines


def test_history_and_secrets():
    editor = LineEditor()
    editor.remember("one")
    editor.remember("two")
    assert type_in(editor, UP * 5 + DOWN + b"\r")[0] == ["two"]
    editor.secret = True
    assert type_in(editor, UP + b"1234\r") == (["1234"], "****\n")


KEYS = [b"a", b"b", b" ", b"\x7f", b"\x15", b"\x17", b"\x0b", b"\t", LEFT, RIGHT, UP, DOWN, HOME, DELETE]


@given(st.lists(st.sampled_from(KEYS), min_size=30, max_size=80))
def test_the_screen_shows_the_line_that_is_entered(keys):
    editor = LineEditor(("abba",))
    editor.remember("ba ab")
    (line,), echo = type_in(editor, b"".join(keys) + b"\r")
    assert on_screen(echo[:-1]) == line.rstrip()


@given(st.binary(min_size=200, max_size=1000))
def test_junk_never_echoes_as_control_codes(junk):
    echo = type_in(LineEditor(), junk)[1]
    assert all(" " <= char <= "~" or char in "\b\n" for char in echo)


def test_a_one_sample_spike_is_drawn_where_it_is():
    y = np.zeros(16000)
    y[4100] = 50
    lines = plot(np.arange(16000) / 16, y, "ms").splitlines()
    assert lines[0].split("|")[0].strip() == "50.0"
    assert lines[0].index("*") == MARGIN + 4100 * COLUMNS // 16000
    assert lines[-1].split() == ["ms", "0", "200", "400", "600", "800"]
    assert max(map(len, lines)) < 80


def test_flat_and_unknown_signals():
    assert plot(np.arange(9.0), np.full(9, 187500.0), "ms").count("*") == COLUMNS
    assert plot(np.arange(2.0), np.array([0, np.nan]), "ms") == "(nothing to plot)"
