"""Settings files as people save and type them."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from device.common.textfile import decode
from device.common.toml_file import MAX_BYTES, load_toml
from device.recording.protocol import Protocol, Stimulus
from wavefive_base.errors import InputError

CLEAN = """# Réglages: 40 µV
name = "Ward"
[stimulus]
kind = "click"
rate_hz = 45.1
both_ears_at_once = false
"""
EXPECTED = Protocol("Ward", Stimulus(kind="click", rate_hz=45.1, both_ears_at_once=False))


def read(tmp_path, content):
    (tmp_path / "p.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return load_toml(tmp_path / "p.toml", Protocol)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850"])
def test_encodings_and_line_ends(tmp_path, encoding):
    for ending in ("\n", "\r\n", "\r"):
        assert read(tmp_path, CLEAN.replace("\n", ending).encode(encoding)) == EXPECTED


def test_any_letter_case_but_text_keeps_its_own(tmp_path):
    assert (
        read(tmp_path, CLEAN.upper().replace("WARD", "Ward").replace("RATE_HZ ", "Rate-Hz\u00a0")) == EXPECTED
    )
    assert read(tmp_path, CLEAN.replace("Ward", "x = TRUE # é")).name == "x = TRUE # é"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("45.1", "45,1", "line 5, `rate_hz = 45,1`: write a decimal point, not a decimal comma"),
        ("45.1", "45.1 Hz", "give the number alone"),
        ("45.1", '"45.1"', "stimulus.rate_hz: expected a number, got text in quotes"),
        ("45.1", "nan", "must be from 10 to 120"),
        ("45.1", "45.1\nRATE_HZ = 50", "rate_hz is given twice in [stimulus]"),
        ("45.1", "45.1\nrate_hz = 50", "line 6, `rate_hz = 50`: this is given twice"),
        ('"click"', "“click”", "plain quotes"),
        ('"click"', "click", "put text in quotes"),
        ('"click"', '"clack"', "stimulus.kind = 'clack' must be one of"),
        ("false", "no", "write true or false"),
        ("rate_hz", "rate", "unknown key 'rate' in [stimulus]; did you mean rate_hz?"),
        ('name = "Ward"', "", "missing key `name`"),
        ("45.1", "[" * 5000, "nested too deeply"),
        ("45.1", "45.1" + " " * MAX_BYTES, "larger than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_say_what_to_write(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"p\.toml: .*{re.escape(message)}"):
        read(tmp_path, CLEAN.replace(old, new))


def test_text_in_an_unknown_code_page_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match=r"unknown code page.*save it as UTF-8"):
        read(tmp_path, 'name = "Палата"'.encode("cp1251"))
    assert decode("Палата".encode("cp1251"), "cp1251") == ("Палата", False)
    with pytest.raises(InputError, match="no encoding 'klingon'"):
        decode(b"a", "klingon")


@given(
    st.text(st.characters(exclude_categories=["Cc", "Cs", "Cf"])), st.sampled_from(["utf-8-sig", "utf-16"])
)
def test_marked_text_comes_back_whole(text, encoding):
    assert decode(text.encode(encoding)) == (text, False)


@given(st.binary(max_size=12), st.integers(0, len(CLEAN)))
def test_any_bytes_are_read_or_refused(tmp_path, junk, place):
    try:
        assert isinstance(read(tmp_path, CLEAN.encode()[:place] + junk + CLEAN.encode()[place:]), Protocol)
    except InputError as error:
        assert "p.toml" in str(error)
