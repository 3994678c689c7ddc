"""What the display and the lights say."""

import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

from device.exam.views import State
from device.panel.screens import PAGE_S, Pager, pages, wrap
from device.panel.texts import Texts
from device.recording.results import Reason
from device.service import lights as signs
from device.service.flow import Phase
from device.service.lights import beep, lights
from device.service.status import Reply, Status
from hal.display import COLUMNS, ROWS, Page, Painter
from tests.support.screens import CAUSES, PASSED, REFERRED, ear, every_status, incomplete, result, running

ENGLISH = Texts()


def words(status, texts=ENGLISH):
    return " ".join(line for page in pages(status, texts) for line in (page.heading, *page.lines))


def test_every_cause_fault_refusal_and_reply_has_a_text_and_no_text_is_idle():
    asked = set()

    def say(key, **fields):
        asked.add(key)
        return ENGLISH(key, **fields)

    statuses = every_status().values()
    for status in statuses:
        pages(status, say)
    assert asked == ENGLISH.texts.keys()
    assert {status.phase for status in statuses} == set(Phase)


def test_each_cause_can_be_told_from_the_first_page_and_has_its_own_advice():
    painter = Painter()
    for number in (0, 1):
        pictures = {painter.paint(pages(incomplete(one), ENGLISH)[number]).tobytes() for one in CAUSES}
        assert len(pictures) == len(CAUSES)


def test_the_lights_tell_the_equipment_from_the_baby_and_from_the_nurse():
    assert signs.CAUSES.keys() == set(CAUSES)
    lit = {one: lights(incomplete(one)) for one in CAUSES}
    counted = {one for one in CAUSES if "fault" in lit[one] and lit[one]["fault"].name.endswith("-flash")}
    assert set(CAUSES) - counted == {Reason.TOO_NOISY, Reason.STOPPED, Reason.OTHER_BABY}
    assert [one for one in CAUSES if "busy" in lit[one]] == [Reason.TOO_NOISY]
    apart = [*set(CAUSES) - counted, Reason.CHANNELS_SWAPPED, Reason.NO_STIMULUS, Reason.ELECTRODE_OFF]
    assert len({frozenset(lit[one].items()) for one in apart}) == len(apart)


def test_no_verdict_shows_before_it_is_stored_or_for_a_control_run():
    early = running(ear(State.PASS, PASSED), ear(State.REFER, REFERRED))
    for status in (early, every_status()["control result"]):
        assert "PASS" not in words(status) and "REFER" not in words(status)
        assert not any(name.endswith(("_pass", "_refer")) for name in lights(status))


def test_the_buzzer_answers_scans_and_keeps_the_verdict_to_itself():
    idle = Status(Phase.READY)
    taken, refused = (beep(idle, Status(Phase.READY, reply=one, scans=1)) for one in (Reply.BABY, Reply.BUSY))
    passed, referred = (beep(idle, result(left=one)) for one in (PASSED, REFERRED))
    assert passed == referred and beep(idle, idle) is None
    assert len({None, taken, refused, passed, beep(idle, incomplete(Reason.GAPS))}) == 5


def test_pages_turn_and_news_starts_at_the_first():
    pager, status = Pager(ENGLISH), incomplete(Reason.GAPS)
    pager.page(Status(), 0)
    assert [pager.page(status, 4 + n * PAGE_S).number for n in range(3)] == [0, 1, 0]


def test_a_long_identifier_shows_its_end_and_then_all_of_it():
    first, whole = pages(every_status()["long identifier"], ENGLISH)
    assert first.heading.endswith("twin-B") and "".join(whole.lines) == "urn:ward-3:2026:00041177:twin-B"


@given(st.text("abÜé聴 ", max_size=80))
def test_wrapping_loses_nothing_and_fits(text):
    lines = wrap(text)
    assert all(cell_len(line) <= COLUMNS for line in lines)
    assert "".join("".join(lines).split()) == "".join(text.split())


@pytest.mark.parametrize("filler", ["", " Säuglingshörprüfungsgerätestörung", " 聴覚検査" * 9])
def test_every_page_fits_in_any_language(filler):
    texts = Texts()
    texts.texts = {key: text + filler for key, text in texts.texts.items()}
    for status in every_status().values():
        for page in pages(status, texts):
            assert 0 < len(page.lines) <= ROWS
            assert max(map(cell_len, (page.heading, *page.lines))) <= COLUMNS


@pytest.mark.parametrize(("encoding", "form"), [("utf-8", "NFD"), ("utf-8-sig", "NFC"), ("utf-16", "NFC")])
def test_a_translation_is_read_as_editors_save_it(tmp_path, encoding, form):
    text = unicodedata.normalize(form, '[Cause]\r\nToo_Noisy = "Bébé\u00a0agité"\r\n')
    (tmp_path / "t.toml").write_bytes(text.encode(encoding))
    texts = Texts(tmp_path / "t.toml")
    assert "Bébé agité" in words(incomplete(Reason.TOO_NOISY), texts)
    assert texts("result.pass") == "PASS" and "left in English" in texts.trouble


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (b'[ear]\nseconds = "{sekunden} s"', "{braces}"),
        (b'[ear]\nsekunden = "s"', "unknown: ear.sekunden"),
        (b'[ear]\nseconds = " "', "empty"),
        (b'[ear]\nseconds = "\xe9 {n}"', "save it as UTF-8"),
        (b"[ear]\nseconds = 3", "text in quotes"),
        (None, "No such file"),
    ],
)
def test_a_faulty_translation_is_named_and_english_stands_in(tmp_path, content, named):
    if content:
        (tmp_path / "t.toml").write_bytes(content)
    texts = Texts(tmp_path / "t.toml")
    assert named in texts.trouble and texts("ear.seconds", n=5) == "5 s"


@pytest.mark.parametrize("font", ["DejaVuSansMono.ttf", "absent.ttf"])
def test_accents_are_drawn_and_no_letter_is_fatal(font):
    pictures = {Painter(font).paint(Page("", (letter,))).tobytes() for letter in "eéEÉ聴"}
    assert len(pictures) == 5
