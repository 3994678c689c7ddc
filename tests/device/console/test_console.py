"""A technician at the console."""

import errno
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from device.console.commands import COMMANDS
from device.console.pin import FREE_TRIES, PinGuard
from device.doctor.spectrum import measure_spectrum
from device.exam import chains
from device.outbox.queue import Outbox
from device.service.flow import Phase, Signal
from device.service.monitor import AcquisitionMonitor, Durations, SweepTiming
from device.storage.calibration_file import load_calibration
from hal.interface import AmplifierInfo, SampleBlock
from tests.support.bedside import PIN, QUICK
from tests.support.card import Card
from wavefive_base.errors import InputError, OperationError


def test_help_fits_a_terminal_and_the_manual_has_every_command(bedside):
    text = bedside().ask("help", *(f"help {name}" for name in COMMANDS))
    assert max(map(len, text.splitlines())) < 80
    manual = (Path(__file__).parents[3] / "docs" / "box.md").read_text()
    first_column = "".join(re.findall(r"(?m)^\| (`.*?) \|", manual.partition("## The console")[2]))
    assert set(re.findall(r"`(\w+)", first_column)) == set(COMMANDS)


def test_diagnostics_report_the_simulated_truth(bedside):
    box = bedside(QUICK + "&mains_hz=60&mains_uv=5&forehead_ohm=4000&nape_ohm=15000")
    assert "forehead 4.0 kOhm, nape 15.0 kOhm" in box.ask("impedance")
    assert re.search(r"Mains: [1-5]\.\d\d uV rms at 60 Hz", box.ask("spectrum"))
    for command in ("status", "selftest", "impedance", "eeg", "spectrum 1500"):
        assert "SIMULATED" in box.ask(command)
    assert "Nothing has been screened" in box.ask("timing")
    assert box.say("average")[1] == 1


def test_a_screening_can_be_run_and_inspected(bedside):
    box = bedside(QUICK + "&gaps_per_s=1&gap_ms=2")
    box.amplifier.hold_at_s = 1.75
    box.ask("start left")
    box.wait(lambda: box.status.progress and box.status.progress.seconds > 1.5)
    assert "Running average" in box.ask("average") and "*" in box.ask("average left smooth")
    assert "before this screening" in box.ask("impedance", "eeg")
    assert box.say("selftest") == ("error: not now. Screening\n", 1)
    box.amplifier.hold_at_s = None
    assert re.search(r"SIMULATED\n  left   PASS .*\nReady\n$", box.ask("watch"))
    result = box.status.announcement.result
    assert list(result.ears) == ["left"]
    assert f"{result.lost_samples} of {result.samples} samples lost in {result.gaps} gaps" in box.ask(
        "losses"
    )
    assert re.search(r"per sweep +\d+\.\d{3}", box.ask("timing"))
    assert "Waiting to upload: 1 " in box.ask("storage")


def test_mistakes_are_named_and_change_nothing(bedside):
    box = bedside()
    mistakes = ["ls", "stop now", "start middle", "start left right", "results 0", "log x", "set attempts"]
    mistakes += ["eeg 1e9", "spectrum -1", "watch stop", "help sh", "clock noon", "clock 2031-03-25 14:05"]
    mistakes += ["calibrate x", "status; start", "x" * 200, "id Zoë"]
    text, status = box.say(*mistakes)
    assert status == 2
    assert [line[:7] for line in text.splitlines()] == ["error: "] * len(mistakes)
    assert "bug" not in text and box.store.ids() == []


def test_there_is_no_default_pin_and_the_cable_cannot_choose_one(bedside):
    box = bedside()
    cable = box.plug_in_cable()
    for command in ("unlock", "pin", "id", "set attempts 9", "clock 2031-03-25 14:05Z", "calibrate"):
        assert "none is set" in cable.ask(command)
    assert "differ" in box.say("pin", PIN, "1111")[0]
    box.ask("pin", PIN, PIN)
    assert PIN not in (box.store.root / "pin.json").read_text()
    assert "wrong PIN" in box.say("pin", "1111")[0]
    cable.send(f"unlock\r{PIN}\r")
    assert "PIN: ******\r\n" in cable.until("SIMULATED# ")
    cable.send("quit\r")
    cable.until("SIMULATED> ")


def test_identifiers_show_only_behind_the_pin_and_not_for_long(bedside, monkeypatch):
    box = bedside()
    box.box.guard.set(PIN)
    box.screen("Secret-1")
    cable = box.plug_in_cable()
    cable.ask("id Secret-2")
    cable.send("\x1b[A\x1b[A\r")
    assert "Secret" not in cable.ask("status") + box.ask("status", "results", "log", "storage")
    shown = box.ask("unlock", PIN, "results", "id")
    assert "Secret-1, attempt 1" in shown and "Secret-2" in shown
    assert "Secret" not in box.ask("unlock", PIN, "lock", "results")
    monkeypatch.setattr("device.console.session.UNLOCKED_S", 0)
    assert "Secret" not in box.ask("unlock", PIN, "results")


def test_settings_and_the_clock_take_effect_and_survive_a_restart(bedside):
    with bedside() as box:
        box.box.guard.set(PIN)
        assert "NOT TRUSTED" in box.ask("clock")
        assert box.say("set attempts 9", "0000")[1] == 1
        assert box.say("set attempts 9") == ("PIN:\nerror: cancelled\n", 1)
        box.ask("SET Attempts 3", PIN, "set require_identifier yes", "clock 2031-03-25 14:05 +01:00 anyway")
    box = bedside()
    assert re.search(r"attempts +3  \(set at the console\)", box.ask("settings"))
    assert "needs the baby's identifier" in box.say("start")[0]
    box.screen("B1")
    (stored,) = box.store.recent(1)
    assert stored.date_trusted and stored.started.startswith("2031-03-25T13:")


def test_upload_asks_the_other_unit_and_reports_its_pass(bedside, monkeypatch):
    monkeypatch.setattr("device.console.upload.LOOK_EVERY_S", 0.02)
    box = bedside()
    with ThreadPoolExecutor() as pool:
        said = pool.submit(box.say, "upload")
        box.wait((box.store.root / "upload.request").exists)
        Outbox(box.store).set_last_pass(
            "the workstation is off", answered=False, compared=False, lacking=0, warnings=[]
        )
    assert said.result()[1] == 1 and "the workstation is off" in said.result()[0]
    assert "journalctl -u wavefive-upload" in said.result()[0]
    monkeypatch.setattr("device.console.upload.PATIENCE_S", 0)
    assert "not enrolled" in box.say("upload")[0]


def test_a_new_identity_takes_the_pin(bedside):
    box = bedside()
    box.box.guard.set(PIN)
    old = box.store.box_id
    assert box.say("identity new", "0000")[1] == 1 and old in box.ask("identity")
    assert f"it was {old}" in box.ask("identity new", PIN) and box.store.box_id != old


def calibrating(box, cable):
    box.box.guard.set(PIN)
    cable.send(f"calibrate\r{PIN}\ryes\r")


def test_calibration_over_the_cable_finds_the_simulated_earphones(bedside):
    box = bedside()
    box.store.clock.set(datetime.fromisoformat("2031-03-25T12:00Z"), anyway=True)
    cable = box.plug_in_cable()
    calibrating(box, cable)
    for _ in ("left", "right"):
        cable.until("press Enter.")
        cable.send("\r")
        for _ in ("loud", "soft"):
            cable.send(re.search(r"meter shows (\d+\.\d)", cable.until("dB SPL:"))[1] + "\r")
    assert not box.send(Signal.PRESS)
    cable.send("\ryes\r")
    cable.until("Stored in")
    box.reach(Phase.READY)
    found = load_calibration(box.store.root, simulated=True)
    assert found == box.status.calibration
    assert found.right.loopback_uv == pytest.approx(box.world.earphones.loopback_uv[1], rel=0.05)
    assert f"date   {found.date}" in box.ask("calibrate show")


def test_the_console_calibrates_with_chirps_and_a_sites_reference_levels(bedside):
    box = bedside()
    box.box.guard.set(PIN)
    box.store.clock.set(datetime.fromisoformat("2031-03-25T12:00Z"), anyway=True)
    for wrong in ("loud", "show chirp", "pip-zero=3", "chirp-zero=", "chirp-zero=nan", "tone-zero=900"):
        said, status = box.say("unlock", PIN, f"calibrate {wrong}")
        assert status == 2 and "ears?" not in said, said
    box.reach(Phase.READY)
    levels = [f"{db - down:.1f}" for db in box.world.earphones.full_scale_db_pespl for down in (45, 55)]
    answers = ("yes", "", *levels[:2], "", *levels[2:], "", "yes")
    said = box.ask("calibrate chirp chirp-zero=29,5 tone-zero=4", PIN, *answers)
    assert "Playing chirps" in said and "Stored in" in said
    found = load_calibration(box.store.root, simulated=True)
    assert (found.click_zero_db_pespl, found.chirp_zero_db_pespl, found.tone_zero_db_pespl) == (
        35.5,
        29.5,
        4,
    )


@pytest.mark.parametrize("lines", [("calibrate", PIN, "yes", "", "60", "50", "quit"), ("doctor quick",)])
def test_measuring_the_loop_back_of_a_new_box_keeps_the_watchdog_fed(bedside, monkeypatch, lines):
    box, loaded_by, feeds = bedside(real=True), [], []
    box.box.guard.set(PIN)
    read = box.amplifier.read

    def counted_read(timeout_s):
        if box.status.phase is Phase.SERVICING:
            feeds.append(box.watchdog.feeds)
        return read(timeout_s)

    monkeypatch.setattr(box.amplifier, "read", counted_read)
    monkeypatch.setattr(chains, "warm_up", lambda _: loaded_by.append(threading.current_thread().name))
    box.say(*lines)
    assert loaded_by
    assert "acquisition" not in loaded_by
    assert len(feeds) >= 12
    assert np.diff(feeds[::2]).all()


def test_the_button_takes_the_box_back_from_a_forgotten_calibration(bedside, monkeypatch):
    box, playing = bedside(), []
    monkeypatch.setattr(box.world.sound, "stop", playing.clear)
    monkeypatch.setattr(box.world.sound, "start", lambda render: playing.append(type(render).__name__))
    cable = box.plug_in_cable()
    calibrating(box, cable)
    cable.send("\r")
    cable.until("dB SPL:")
    assert playing == ["CalibrationSound"]
    box.send(Signal.HOLD)
    box.reach(Phase.READY)
    assert "CalibrationSound" not in playing
    cable.send("70\r")
    cable.until("taken its equipment back")


def wrong(guard, times):
    for _ in range(times):
        with pytest.raises(OperationError, match=r"wrong PIN($|:)"):
            guard.check("0000")


def test_wrong_pins_lock_out_for_longer_and_longer_even_across_a_restart(tmp_path):
    now = [0.0]
    guard = PinGuard(tmp_path, lambda: now[0])
    guard.set(PIN)
    for _ in range(2 * FREE_TRIES):
        with pytest.raises(InputError):
            guard.check("line noise")
    wrong(guard, FREE_TRIES)
    now[0] = 59
    with pytest.raises(OperationError, match="again in 1 s"):
        guard.check(PIN)
    now[0] = 61
    wrong(guard, 1)
    restarted = PinGuard(tmp_path, lambda: now[0])
    with pytest.raises(OperationError, match="again in 120 s"):
        restarted.check(PIN)
    now[0] += 121
    restarted.check(PIN)
    wrong(restarted, 2)


def test_a_failed_card_lifts_no_lock_and_a_damaged_pin_opens_nothing(tmp_path, monkeypatch):
    guard = PinGuard(tmp_path, lambda: 0.0)
    guard.set(PIN)
    Card(monkeypatch).fail(errno.EROFS, "", for_good=False)
    wrong(guard, FREE_TRIES)
    with pytest.raises(OperationError, match="too many"):
        guard.check(PIN)
    (tmp_path / "pin.json").write_bytes(b"")
    assert guard.is_set()
    with pytest.raises(OperationError, match="Delete the file"):
        guard.check(PIN)


@pytest.mark.parametrize(("hz", "named"), [(49.8, 50), (60.3, 60)])
def test_the_spectrum_measures_a_known_hum(hz, named):
    noise_uv = np.random.default_rng(1).normal(1000, 2, 64000)
    found = measure_spectrum(
        noise_uv + 3 * np.sqrt(2) * np.sin(2 * np.pi * hz * np.arange(64000) / 16000), 16000
    )
    assert (found.mains_hz, found.mains_uv) == (named, pytest.approx(3, rel=0.03))


def test_noise_alone_is_not_called_mains():
    rng = np.random.default_rng(2)
    white = [measure_spectrum(rng.normal(0, 2, 32000), 8000) for _ in range(50)]
    brown = [measure_spectrum(rng.normal(0, 2, 32000).cumsum(), 8000) for _ in range(50)]
    assert {one.mains_hz for one in white + brown} == {None}
    assert white[0].band_uv == pytest.approx(2 * np.sqrt(1450 / 4000), rel=0.03)


def test_percentiles_are_close_and_never_flatter():
    seconds, durations = np.random.default_rng(3).lognormal(-8, 1, 5000), Durations()
    for one in seconds:
        durations.add(one)
    for fraction in (0.5, 0.999, 1):
        assert (
            1
            <= durations.quantile_s(fraction) / np.quantile(seconds, fraction, method="inverted_cdf")
            < 1.021
        )
    timing = SweepTiming()
    timing.add(0.025, 0.001, 50)
    timing.add(0.175, 0.009, 50)
    assert (timing.sweeps.count, timing.sweeps.longest_s) == (1, pytest.approx(0.001))


def test_live_eeg_is_never_spliced_across_a_gap():
    monitor = AcquisitionMonitor()
    monitor.restart(AmplifierInfo("", 8000, 0.5, 1, 2**23))
    for first, value in ((0, 2), (100, 4), (300, 6), (400, 8)):
        monitor.add(SampleBlock(first, np.full((100, 2), value, np.int32)))
    assert monitor.eeg_uv(1).tolist() == [3] * 100 + [4] * 100
