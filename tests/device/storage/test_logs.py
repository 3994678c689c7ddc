"""The results log, the ledger behind it, and the event log."""

import csv
import io
import os
import threading
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from device.common.cells import safe_cell
from device.common.sealed import seal
from device.recording.results import Result
from device.storage import events
from device.storage.audit import check_data_files
from device.storage.events import EventLog
from device.storage.store import BoxIdentity
from tests.support.recordings import RESULT, record


def rows(store):
    with (store.root / "results.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_row_says_what_the_recording_says(store):
    both = record(store, subject='Zoë, "twin" 2')
    record(store, result=Result({"right": RESULT.ears["right"]}), ears=("right",), simulated=False)
    first, second = rows(store)
    assert (first["recording"], first["subject"]) == (both.name, 'Zoë, "twin" 2')
    assert (first["left_outcome"], first["left_fsp"], first["right_outcome"]) == ("PASS", "3.46", "REFER")
    assert (first["simulated"], second["simulated"]) == ("SIMULATED", "no")
    assert (second["left_outcome"], second["right_sweeps"], second["right_wave_v_ms"]) == ("", "5000", "")


def test_identifiers_are_neither_run_nor_converted(store):
    guarded = ["=1+1", "@SUM(A1)", "-2", "00123", "3-12", "12E3", "MAR-1", "1234567890123456", "true"]
    plain = ["1234567", "AB-12", "May", "42e36134e098"]
    for subject in guarded + plain:
        record(store, subject=subject)
    assert [row["subject"] for row in rows(store)] == [f"'{text}" for text in guarded] + plain


@given(st.text(' \t\r\n=+-@;,"a1＝', max_size=8))
def test_no_cell_starts_a_formula(text):
    line = io.StringIO()
    csv.writer(line).writerow([safe_cell(text)])
    (as_commas,) = csv.reader(io.StringIO(line.getvalue()))
    (as_semicolons,) = csv.reader(io.StringIO("x," + line.getvalue()), delimiter=";")
    assert not any(cell.lstrip().startswith(tuple("=+-@＝")) for cell in as_commas + as_semicolons)


@pytest.mark.parametrize("name", ["results.csv", "ledger.jsonl"])
@pytest.mark.parametrize("padding", [b"", bytes(40)], ids=["cut", "zeroed"])
def test_a_torn_log_is_made_whole(store, name, padding):
    names = [record(store).name for _ in range(2)]
    path = store.root / name
    whole = path.read_bytes()
    for length in [*range(0, len(whole), 97), len(whole) - 2]:
        path.write_bytes(whole[:length] + padding)
        assert [summary.id for summary in store.recent(9)] == names[::-1]
        store.recover()
        assert path.read_bytes() == whole
    assert not list(store.root.glob("results-edited*"))


def test_the_next_result_is_not_glued_to_a_torn_one(store):
    names = [record(store).name]
    for name in ("results.csv", "ledger.jsonl"):
        os.truncate(store.root / name, (store.root / name).stat().st_size - 9)
    names.append(record(store).name)
    assert [row["recording"] for row in rows(store)] == [summary.id for summary in store.ledger] == names


def test_a_log_saved_by_a_spreadsheet_is_kept_and_a_new_one_made(store):
    pruned = record(store).name
    store.remove(pruned)
    path = store.root / "results.csv"
    edited = path.read_bytes().replace(b",", b";") + b"my note\r\n"
    path.write_bytes(edited)
    latest = record(store).name
    assert [row["recording"] for row in rows(store)] == [pruned, latest]
    assert (store.root / "results-edited-1.csv").read_bytes() == edited


def test_events_are_single_lines_without_identifiers(tmp_path):
    (tmp_path / "events.log").write_text("torn li")
    log = EventLog(tmp_path)
    log.add("link_lost", subject="BABY-7", why="a b\nfake_event \x1b[2J", seconds=1 / 3)
    log.close()
    torn, line = (tmp_path / "events.log").read_text().splitlines()
    assert line.partition(" ")[2] == r'link_lost why="a b\nfake_event \u001b[2J" seconds=0.333333'
    reopened = EventLog(tmp_path)
    reopened.close()
    assert reopened.recent(5) == [torn, line]


def test_the_event_log_is_bounded(tmp_path):
    for batch in range(16):
        log = EventLog(tmp_path)
        for _ in range(250):
            log.add("noise", batch=batch, text="x" * 9999)
        log.close()
    sizes = [path.stat().st_size for path in tmp_path.iterdir()]
    assert len(sizes) == 2
    assert max(sizes) <= events.MAX_FILE_BYTES
    assert "batch=15" in (tmp_path / "events.log").read_text()


def test_events_neither_wait_for_a_failing_card_nor_vanish_unnoticed(tmp_path, monkeypatch):
    stalled, release = threading.Event(), threading.Event()
    append = events.append_lines

    def stall_then_fail(*_):
        monkeypatch.setattr(events, "append_lines", append)
        stalled.set()
        release.wait(60)
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(events, "append_lines", stall_then_fail)
    monkeypatch.setattr(events, "FLUSH_EVERY_S", 0.01)
    log = EventLog(tmp_path)
    log.add("first")
    assert stalled.wait(60)
    for number in range(1000):
        log.add("flood", number=number)
    assert log.recent(1)[0].endswith("number=999")
    release.set()
    log.close()
    lines = (tmp_path / "events.log").read_text().splitlines()
    assert lines[0].endswith("first")
    assert lines[-1].endswith(f"events_dropped count={1001 - events.QUEUE_LINES}")


def test_files_from_a_newer_box_are_noted_and_not_called_damaged(store):
    record(store)
    (store.root / "box.json").write_bytes(seal(BoxIdentity(99, "0123456789ab", 1)))
    body = b'"format":99}'
    store.ledger.path.write_bytes(b'{"crc32":"%08x",' % zlib.crc32(body) + body + b"\n")
    damage, notes = check_data_files(store.root)
    assert not damage
    assert sum("update the workstation" in note for note in notes) == 2
