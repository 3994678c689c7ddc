"""The emulator against what is known of the firmware, so that the driver faces the right thing."""

import base64
import json

import numpy as np
import pytest

from hal.sim.emulators.chip import Hardware
from hal.sim.emulators.firmware import Firmware
from hal.sources import simulated_world

OK = b'{"STATUS_CODE":200,"STATUS_TEXT":"Ok"}\r\n'


def command(board, name, *parameters, end=b"\n "):
    reply = board.receive(json.dumps({"COMMAND": name, "PARAMETERS": parameters}).encode() + end)
    return json.loads(reply or "null")


@pytest.mark.parametrize("name", ["rreg", "status", "rdatac"])
def test_a_command_that_ends_by_reading_a_register_is_the_last_to_be_answered(name):
    """`rdatac` reads which channels are active, and on a fresh board stops there."""
    board = Firmware()
    board.receive(b"jsonlines\n")
    assert command(board, name) and command(board, "nop")
    assert command(board, name, end=b"\n")
    assert not board.receive(b" ")  # a spare byte in a packet of its own comes too late
    assert not command(board, "nop") and not command(board, "reset")


@pytest.mark.parametrize("name", ["wreg", "reset", "boardledon", "start", "nop"])
def test_other_commands_leave_interrupts_on(name):
    board = Firmware()
    board.receive(b"jsonlines\n")
    assert command(board, name, end=b"\n") and command(board, "nop")


def test_a_frozen_board_sends_no_samples():
    board = Firmware()
    board.receive(b"wreg 5 60\nrdatac\n")
    assert board.frames(10)
    board.receive(b"rreg 0\n")
    assert not board.frames(10)


@pytest.mark.parametrize(
    ("line", "reply"),
    [
        (b"NoP\r\n", b"200 Ok\r\n"),
        (b"\n", b""),
        (b"version\n", b"200 v0.3.0\r\n"),
        (b"rreg 0\n", b"200 Ok (Read Register 00) \r\n3E\r\n\r\n"),
        (b"rreg 3\n", b"200 Ok (Read Register 03) \r\nE0\r\n\r\n"),
        (b"wreg 1 90\n", b"200 Ok (Write Register 01 90) \r\n\r\n"),
        (b"rreg zz\n", b"402 Error:"),
        (b"rreg\n", b"403 Error:"),
        (b"wreg 1\n", b"404 Error:"),
        (b'{"COMMAND":"nop"}\n', b"406 Error: Unrecognized command.\r\n\r\n"),
        (b"serialnumber\n", b"501 Not Implemented\r\n"),
        (b"rdatac\n", b"502 No Active Channels\r\n"),
        (b"status\n", b"200 Ok\r\nDriver version: v0.3.0\r\nBoard name: HackEEG\r\n"),
        (b"jsonlines\n", OK),
    ],
)
def test_text_mode(line, reply):
    answer = Firmware().receive(line)
    assert answer.startswith(reply) and bool(answer) == bool(reply)


@pytest.mark.parametrize("mode", [b"jsonlines\n", b"messagepack\n"])
def test_json_modes(mode):
    board = Firmware()
    board.receive(mode)
    assert board.receive(b'{"COMMAND":') == b""
    assert board.receive(b'"nop","PARAMETERS":null}\n') == OK
    assert board.receive(b"nop\n") == b'{"STATUS_CODE":400,"STATUS_TEXT":"Bad Request"}\r\n'
    assert [command(board, name)["STATUS_CODE"] for name in ("NOP", "help", "standby")] == [406] * 3
    command(board, "wreg", 1, 0x190)
    assert command(board, "rreg", 1)["DATA"] == 0x90
    assert command(board, "status")["DATA"]["max_channels"] == 8


def test_lines_sent_with_a_mode_switch_go_to_the_old_parser():
    assert b"406" in Firmware().receive(b'jsonlines\n{"COMMAND":"nop"}\n')


@pytest.mark.parametrize(
    ("mode", "size"), [(b"base64", 50), (b"hex", 72), (b"jsonlines", 65), (b"messagepack", 44)]
)
def test_bytes_per_sample(mode, size):
    board = Firmware()
    board.receive(b"wreg 5 60\nrdatac\n" + mode + b"\n")
    assert len(board.frames(10)) == 10 * size


def test_quirks_while_streaming():
    board = Firmware(hardware=Hardware(stock_firmware=False), seed=0)
    board.receive(b"wreg 1 90\nwreg 5 60\nstart\nrdatac\n")
    assert board.receive(b"wreg 1 91\n").startswith(b"200") and board.chip.rate_hz == 16_000
    lines = board.frames(10)
    board.sampler.stall(100)
    lines += board.frames(10)
    time_us, number = np.array([np.frombuffer(base64.b64decode(x)[:8], "<u4") for x in lines.split()], int).T
    assert number.tolist() == list(range(20))
    assert np.diff(time_us)[9] > 100 * 62.5
    assert time_us[1] - time_us[0] < 50
    assert board.receive(b"rdata\n").split()[-1] == lines.split()[-1]
    board.receive(b"stop\nreset\n")
    assert board.streaming and board.sampler.number == 20 and board.chip.rate_hz == 250


def test_the_bytes_do_not_depend_on_how_many_frames_are_made_at_once():
    def sent(sizes):
        world = simulated_world("sim:normal?rate=8000&gaps_per_s=30&gap_ms=0.5&electrode_off_s=1", 1)
        board = Firmware(world, seed=1)
        board.receive(b"wreg 1 91\n" + b"".join(b"wreg %x 81\n" % address for address in range(7, 13)))
        board.receive(b"wreg 5 60\nwreg 6 0\nwreg f 1\nwreg 17 2\nrdatac\nmessagepack\n")
        return b"".join(board.frames(n) for n in sizes)

    assert sent([26_000]) == sent([0, 1, 12] + [13] * 1999)
