import os
import subprocess
import sys
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from hal.errors import HardwareError, LinkLost, SoundError, SourceError
from hal.hackeeg.ads1299 import BoardSettings
from hal.hackeeg.driver import HackEEG
from hal.hackeeg.port import SerialPort
from hal.sim.emulators.chip import Hardware
from hal.sim.emulators.firmware import Firmware
from hal.sim.emulators.hackeeg import EMULATOR_TIMING, emulated_amplifier
from hal.sim.emulators.standalone import StandaloneHackEEG
from hal.sim.emulators.terminal import TerminalBoard
from hal.sources import open_rig, simulated_world
from tests.support.emulators.memory import NO_PAUSES, MemoryPort, encode_stream, memory_amplifier
from tests.support.environment import ROOT
from tests.support.events import end_of, gaps, read_to_the_end, read_until, samples

FAST = replace(EMULATOR_TIMING, nap_s=0)


def board(options="rate=8000", **hardware):
    return Firmware(simulated_world(f"sim:normal?{options}", 1), Hardware(**hardware), seed=1)


def connect(firmware, **settings):
    return HackEEG(MemoryPort(firmware), BoardSettings(**settings), NO_PAUSES)


def true_counts(options, n, seed=1):
    with open_rig(f"sim:normal?{options}", seed=seed, fast=True, wire=False) as rig:
        rig.amplifier.start()
        return samples(read_until(rig.amplifier, n))[1]


@pytest.mark.parametrize("streaming", [b"", b"wreg 1 90\nwreg 5 65\nstart\nrdatac\n"])
@pytest.mark.parametrize("mode", [b"base64\n", b"hex\n", b"jsonlines\n", b"messagepack\n"])
@pytest.mark.parametrize("half_typed", [b"", b"AT+GCAP\r", b'{"COMMAND":"wr'])
def test_connects_from_any_state(streaming, mode, half_typed):
    firmware = board()
    firmware.receive(streaming + mode)
    firmware.receive(half_typed)
    with closing(TerminalBoard(firmware, fast=True)) as terminal:
        with closing(HackEEG(SerialPort(terminal.path), BoardSettings(), FAST)) as amplifier:
            amplifier.start()
            assert not gaps(read_until(amplifier, 1000))
        assert not firmware.streaming


def test_connects_to_a_board_in_real_time_that_is_still_booting(monkeypatch):
    monkeypatch.setattr("hal.sim.emulators.terminal.BOOT_S", 0.4)
    monkeypatch.setattr("hal.sim.emulators.firmware.RESET_S", 0.2)
    with closing(TerminalBoard(board(), fast=False, delays=True)) as terminal:
        timing = replace(EMULATOR_TIMING, retry_s=0.15)
        with closing(HackEEG(SerialPort(terminal.path), BoardSettings(), timing)) as amplifier:
            began = time.monotonic()
            amplifier.start()
            assert not gaps(read_until(amplifier, 8000))
            assert time.monotonic() - began > 0.49


def test_the_registers_for_recording():
    firmware = board()
    amplifier = connect(firmware)
    amplifier.measure_impedance()
    amplifier.self_test()
    registers = [firmware.chip.read(address) for address in range(0x18)]
    assert (
        bytes(registers).hex(" ") == "3e 91 c0 ec 00 60 00 81 81 81 81 81 81 01 01 01 01 00 00 00 00 00 00 02"
    )
    assert firmware.chip.peak_current_na == 6


@pytest.mark.parametrize(("chip_id", "n_channels"), [(0x3C, 4), (0x5D, 6)])
def test_smaller_chips_and_other_revisions(chip_id, n_channels):
    amplifier = connect(board(chip_id=chip_id))
    assert f"{n_channels} channels" in amplifier.info.name
    assert all(check.ok for check in amplifier.self_test())
    with pytest.raises(SourceError, match=f"1 to {n_channels}"):
        connect(board(chip_id=chip_id), loopback=(2, 8))


@pytest.mark.parametrize(
    ("hardware", "message"),
    [
        ({"chip_id": 0x92}, "not an ADS1299"),
        ({"stuck_register": 0x05}, "register 0x05 reads 97"),
        ({"clock_error": -0.045}, r"delivers 7\d\d\d usable"),
    ],
)
def test_a_board_that_will_not_do_is_refused(hardware, message):
    with pytest.raises(HardwareError, match=message):
        connect(board("clock_ppm=0", **hardware))


@pytest.mark.parametrize(("stock", "rate"), [(True, 8000), (False, 16000)])
def test_with_no_rate_given_it_is_the_fastest_that_the_board_delivers(stock, rate):
    amplifier = connect(board(f"rate={rate}", stock_firmware=stock))
    assert amplifier.info.rate_hz == rate
    amplifier.start()
    assert not gaps(read_until(amplifier, 8000))


@pytest.mark.parametrize("loop_us", [62.6, 64, 66, 70, 110, 124])
def test_the_rate_is_found_however_slow_the_stock_firmware_really_is(loop_us, monkeypatch):
    monkeypatch.setattr("hal.sim.emulators.sampler.STOCK_LOOP_S", loop_us * 1e-6)
    assert connect(board("rate=8000&clock_ppm=0")).info.rate_hz == 8000


def test_a_rate_that_was_asked_for_is_never_lowered():
    with pytest.raises(HardwareError, match=r"\?rate=8000"):
        connect(board(), rate_hz=16000)


def test_commands_that_end_in_a_bare_line_feed_freeze_the_stock_firmware(monkeypatch):
    """Release 0.1 sent them so."""
    monkeypatch.setattr("hal.hackeeg.link.END", b"\n")
    firmware, impatient = board(), replace(NO_PAUSES, connect_s=0.1, retry_s=0.02, reply_s=0.02)
    with pytest.raises(HardwareError, match="unplug it"):
        HackEEG(MemoryPort(firmware), BoardSettings(), impatient)
    assert not firmware.interrupts_on
    assert connect(board(stock_firmware=False)).info.rate_hz == 16000


def test_a_revision_that_has_no_version_command():
    firmware = board()
    del firmware._commands["version"]
    assert connect(firmware).info.name.startswith("HackEEG v0.3.0")


def test_a_data_ready_jumper_left_as_shipped_is_named():
    with pytest.raises(LinkLost, match="D24"):
        HackEEG(MemoryPort(board(drdy_connected=False)), BoardSettings(), replace(NO_PAUSES, silence_s=0.1))


def test_no_kernel_is_compiled_or_loaded_once_the_board_is_open():
    script = """
import gc, numba
from device.exam.session import examine, plan, screen
from device.recording.protocol import load_protocol
from hal.sources import open_rig
def n_compiled():
    kernels = [one for one in gc.get_objects() if type(one) is numba.core.registry.CPUDispatcher]
    return sum(len(one.signatures) for one in kernels if one.__module__.startswith("hal."))
with open_rig("sim:normal?unplug_s=3", seed=1, fast=True) as rig:
    before = n_compiled()
    screen(rig, examine(plan(rig, load_protocol("newborn"), ("left", "right"), seed=1)))
    assert n_compiled() == before > 3
"""
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)


@pytest.mark.parametrize("rate", [8000, 16000])
def test_every_sample_through_the_wire_is_the_worlds_own(rate):
    """Six seconds take the Due's clock past its wrap."""
    world = simulated_world(f"sim:normal?rate={rate}&gaps_per_s=4&gap_ms=7&electrode_off_s=6", 1)
    with closing(emulated_amplifier(world, fast=True, seed=1)) as amplifier:
        amplifier.start()
        events = read_until(amplifier, 7 * rate)
    numbers, counts = samples(events)
    np.testing.assert_array_equal(counts, true_counts(f"rate={rate}&electrode_off_s=6", 8 * rate)[numbers])
    lost = world.faults.lost_between(0, numbers[-1])
    n_lost = sum(n for _, n in lost)
    assert len(lost) > 10 and n_lost < sum(gap.n_lost for gap in gaps(events)) <= n_lost + 12 * len(lost)
    blocks = [event for event in events if event not in gaps(events)]
    assert all(block.lead_off == (block.first_sample >= 6 * rate) for block in blocks)


@pytest.mark.parametrize("rate", [8000, 16000])
def test_a_slow_host_loses_nothing_and_the_sound_is_not_pulled_far_ahead(rate):
    world, pulled = simulated_world(f"sim:normal?rate={rate}", 1), []
    world.sound.start(lambda n: pulled.append(n) or np.zeros((n, 2), np.float32))
    with closing(emulated_amplifier(world, fast=True, seed=1)) as amplifier:
        amplifier.start()
        for step in range(1, 8):
            events = read_until(amplifier, step * rate // 10)
            time.sleep(0.05)
            assert not gaps(events)
            assert sum(pulled) / 48_000 - end_of(events[-1]) / rate < 0.6


def test_a_host_that_stalls_in_real_time_gets_a_gap_of_the_right_size():
    firmware = board("loopback=summed", stock_firmware=False)
    with closing(TerminalBoard(firmware, fast=False, patience_s=0.01)) as terminal:
        port = SerialPort(terminal.path, buffer_bytes=4096)
        with closing(HackEEG(port, BoardSettings(), FAST)) as amplifier:
            amplifier.start()
            events = read_until(amplifier, 8000)
            deadline = time.monotonic() + 60
            while not any(gap.n_lost > 1000 for gap in gaps(events)):
                assert time.monotonic() < deadline
                time.sleep(0.3)
                events += read_until(amplifier, end_of(events[-1]) + 3000)
    numbers, counts = samples(events)
    np.testing.assert_array_equal(counts, true_counts("loopback=summed", numbers[-1] + 1)[numbers])


@pytest.mark.parametrize(("rate", "current"), [(16000, 6), (8000, 24)])
@pytest.mark.parametrize("leads_ohm", [(1000, 1500), (14_000, 3000), (2000, 60_000)])
def test_impedance_of_each_electrode(rate, current, leads_ohm):
    firmware = board(stock_firmware=rate == 8000)
    firmware.chip.world.electrode_ohm = leads_ohm
    found = connect(firmware, rate_hz=rate, lead_off_na=current).measure_impedance()
    expected = pytest.approx([sum(leads_ohm), *leads_ohm], abs=50, rel=0.005)
    assert [found.pair_ohm, found.positive_ohm, found.negative_ohm] == expected
    assert firmware.chip.peak_current_na == current


def test_an_open_lead_is_named():
    found = connect(board("electrode_off_s=0&nape_ohm=3000")).measure_impedance()
    assert min(found.pair_ohm, found.positive_ohm) > 1e6
    assert found.negative_ohm == pytest.approx(3000, abs=50)


@pytest.mark.parametrize("bias", [True, False])
def test_without_a_bias_electrode_only_the_pair_is_known(bias):
    firmware = board("forehead_ohm=2000&nape_ohm=3000", bias_electrode=False)
    found = connect(firmware, bias=bias).measure_impedance()
    assert (found.pair_ohm, found.positive_ohm, found.negative_ohm) == (
        pytest.approx(5000, abs=50),
        None,
        None,
    )


@pytest.mark.parametrize(
    ("hardware", "settings", "failed"),
    [
        ({}, {"test_signal_uv": 3750}, []),
        (
            {"gain_factor": 0.3},
            {"loopback": (2, 3)},
            ["EEG gain", "left loop-back gain", "right loop-back gain"],
        ),
        ({"noise_factor": 3}, {}, ["noise"]),
        ({"noise_factor": 0}, {}, ["noise"]),
        ({"gain_factor": 0.3}, {}, ["EEG gain", "loop-back gain"]),
        ({"gain_factor": 0.8}, {"test_signal_uv": 3750}, ["EEG gain", "loop-back gain"]),
        ({"gain_factor": 0}, {}, ["EEG gain", "loop-back gain", "time base", "noise"]),
    ],
)
def test_self_test(hardware, settings, failed):
    checks = connect(board(**hardware), **settings).self_test()
    assert [check.name for check in checks if not check.ok] == failed


def test_a_chip_that_lost_its_registers_fails_the_self_test_and_records_nothing():
    firmware = board()
    amplifier = connect(firmware)
    firmware.chip.write(0x05, 0x65)
    assert [(check.name, check.ok) for check in amplifier.self_test()] == [("registers", False)]
    with pytest.raises(HardwareError, match="register 0x05"):
        amplifier.start()


def test_recorded_bytes_go_through_the_real_driver():
    counts = np.random.default_rng(0).integers(-(2**23), 2**23, (5000, 2), dtype=np.int32)
    amplifier, events = memory_amplifier(encode_stream(np.split(counts, [7, 3000]))), []
    amplifier.start()
    with pytest.raises(LinkLost):
        read_to_the_end(amplifier, events)
    np.testing.assert_array_equal(samples(events)[1], counts[:-5])


def test_a_stream_of_junk_is_an_error():
    amplifier = memory_amplifier([np.random.default_rng(0).bytes(2_000_000)])
    amplifier.start()
    with pytest.raises(HardwareError, match="no steady stream"):
        read_to_the_end(amplifier, [])


def test_a_board_that_falls_silent_is_a_lost_link():
    firmware = board()
    amplifier = HackEEG(MemoryPort(firmware), BoardSettings(), replace(NO_PAUSES, silence_s=0.3))
    amplifier.start()
    firmware.streaming = False
    with pytest.raises(LinkLost, match="no samples"):
        read_to_the_end(amplifier, [])
    amplifier.stop()
    with pytest.raises(LinkLost):
        amplifier.start()


def test_a_port_where_nothing_answers():
    master, device = os.openpty()
    with pytest.raises(HardwareError, match="no HackEEG answers"):
        HackEEG(SerialPort(os.ttyname(device)), BoardSettings(), replace(FAST, connect_s=0.1, retry_s=0.05))
    os.close(master)
    os.close(device)


def test_the_pump_closes_the_port_last_and_is_not_waited_for(monkeypatch):
    """The last close is the one that blocks, on a real port. A pseudo-terminal's never does."""
    master, device = os.openpty()
    port, pumps = SerialPort(os.ttyname(device)), []
    monkeypatch.setattr("hal.hackeeg.port.PUMP_EXIT_S", 0.01)
    monkeypatch.setattr(subprocess.Popen, "kill", lambda pump: pumps.append((pump, port._serial.is_open)))
    port.close()
    ((pump, was_open),) = pumps
    assert not was_open and pump.poll() is None
    pump.terminate()
    pump.wait()
    os.close(master)
    os.close(device)


def test_ports_that_cannot_be_opened(tmp_path):
    (tmp_path / "file").touch()
    for name, message in [
        ("missing", "no such port"),
        ("file", "not a serial port"),
        (".", "not a serial port"),
    ]:
        with pytest.raises(HardwareError, match=message):
            open_rig(f"hackeeg:{tmp_path / name}")


def test_standalone_is_exclusive_and_can_be_replugged(tmp_path):
    with StandaloneHackEEG(tmp_path / "tty", simulated_world("sim:normal", 1), fast=True) as standalone:
        with open_rig(standalone.source) as rig:
            assert rig.simulated and rig.earphones
            with pytest.raises(HardwareError, match="another program"):
                open_rig(standalone.source)
            rig.amplifier.start()
            read_until(rig.amplifier, 1000)
            standalone.unplug()
            with pytest.raises(LinkLost):
                read_to_the_end(rig.amplifier, [])
        with pytest.raises(HardwareError, match="no such port"):
            open_rig(standalone.source)
        standalone.plug()
        with open_rig(standalone.source) as rig:
            rig.sound.start(lambda n: 1 / 0)
            rig.amplifier.start()
            with pytest.raises(SoundError, match="ZeroDivisionError"):
                read_to_the_end(rig.amplifier, [])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("state", ["", "rig.amplifier.start()"])
def test_the_port_is_free_after_its_owner_is_killed(tmp_path, state):
    with StandaloneHackEEG(tmp_path / "tty", simulated_world("sim:normal", 1), fast=True) as standalone:
        script = f"import os, hal.sources as s\nrig = s.open_rig({standalone.source!r})\n{state}\n"
        done = subprocess.run([sys.executable, "-c", script + "os.kill(os.getpid(), 9)"], cwd=ROOT)
        assert done.returncode == -9
        with closing(HackEEG(SerialPort(str(tmp_path / "tty")), BoardSettings(), FAST)) as amplifier:
            amplifier.start()
            assert not gaps(read_until(amplifier, 4000))
