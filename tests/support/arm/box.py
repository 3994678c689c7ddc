"""One boot of the box, worked as people work it: reader, button, lights, serial cable and a root shell."""

import datetime
import itertools
import json
import re
import shlex

from deploy import live
from hal.panel import LIGHTS, Pins
from tests.support.arm.amplifier import Amplifier
from tests.support.arm.board import Board
from tests.support.arm.host import LOGS, Failure
from tests.support.arm.transcript import PATIENCE_S, Transcript

SERVICE = "wavefive.service"
PIN = "2468"
QUIET_BABY = (
    "sim:normal?amplitude_uv=1&noise_uv=0.6&wander=0&burst_share=0&heart_uv=0&forehead_ohm=3000&nape_ohm=3000"
)
"""With a large response, so that a screening is short."""
_PROMPT = r"wavefive[>#] $"


class Box:
    """It boots when made, and loses its power when the `with` ends. Logs go to files called `name`."""

    def __init__(self, card, name, *, counted=True):
        with open(LOGS / f"{name}.qemu", "w") as errors:
            self.board = Board(card, errors, counted=counted)
        self.log, self.uart, self._agent, _ = (
            Transcript(self.board.cables[cable], LOGS / f"{name}.{cable}")
            for cable in ("log", "uart", "agent", "monitor")
        )
        self.amplifier = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.board.cut_power()

    def start(self, baby=None, *, seed=1, dead=False):
        """Wait for Linux, plug in the equipment if there is a baby for it, and let the service start."""
        if baby:
            self.amplifier = Amplifier(self.board.cables["amplifier"], self.board.cables["sound"], baby, seed)
        self._agent.wait("hello\n")
        if baby:
            self.call("connect_sound_card")
            self.call("plug", dead)
        self.call("let_the_service_start")

    def shut_down(self):
        self._agent.send(json.dumps(["run", "systemctl poweroff"]) + "\n")
        if not self.board.await_power_off(PATIENCE_S):
            raise Failure("the guest did not shut down")

    # The agent.

    def call(self, method, *arguments, timeout_s=PATIENCE_S):
        self._agent.send(json.dumps([method, *arguments]) + "\n")
        reply = json.loads(self._agent.wait(r".*\n", timeout_s)[0])
        if isinstance(reply, dict):
            raise Failure(f"the agent could not {method}: {reply['error']}")
        return reply

    def shell(self, command, *, ok=(0,), timeout_s=PATIENCE_S):
        status, output = self.call("run", command, timeout_s=timeout_s)
        if status not in ok:
            raise Failure(f"in the guest, `{command}` ended with status {status}\n{output[-4000:]}")
        return output.strip()

    def unit(self, name, *properties):
        lines = self.shell(f"systemctl show {name} --property {','.join(properties)}").splitlines()
        return dict(line.split("=", 1) for line in lines)

    def compiled_kernels(self):
        return self.shell(f"find {live.CACHE} -name '*.nbc' | sort").split()

    def plug(self):
        self.amplifier.power_up()
        self.call("plug", False)

    # What the nurse does and sees.

    def event(self, pattern):
        """The service's next such line in the journal: its `key=value` pairs, and `time_s` since the boot."""
        found = self.log.wait(rf"\[ *([\d.]+)\] wavefive\[\d+\]: ((?:{pattern}).*)\n")
        return {"time_s": float(found[1]), "line": found[2], **fields(found[2])}

    def begin_screening(self, identifier):
        self.log.skip()
        self.board.type(identifier)
        self.event("scan taken")
        self.call("press", 0.2)
        begun = self.event("screening |refused |fault |poor_contact |press ignored")
        if "id" not in begun:
            raise Failure(f"no screening began: {begun['line']}")
        return begun

    def lights(self, seconds=0.5):
        """Those that are ever lit in that time, each with its longest run of flashes. Steady is 0."""
        levels, seen = self.call("watch_pins", seconds), {}
        for name in LIGHTS:
            own = [(time_s, level) for time_s, pin, level in levels if pin == getattr(Pins(), name)]
            if any(level for _, level in own):
                rises_s = [time_s for (_, was), (time_s, level) in itertools.pairwise(own) if level > was]
                rhythm = "".join(" #" if b - a > 1 else "#" for a, b in itertools.pairwise([-9, *rises_s]))
                seen[name] = max(map(len, rhythm.split()), default=0)
        return seen

    # What the technician does.

    def console(self, command):
        """Type a line on the serial cable, and return the answer."""
        self.uart.skip()
        self.uart.send(f"{command}\r")
        return self.uart.wait(rf"(?s){re.escape(command)}\n(.*?){_PROMPT}")[1]

    def doctor(self):
        """Each check by its name, as `STATUS: detail`."""
        report = json.loads(self.shell("wavefive doctor --json 2>/dev/null", ok=(0, 1)))
        return {check["name"]: f"{check['status']}: {check['detail']}" for check in report["checks"]}

    def calibrate(self):
        """Set the PIN on the box, then answer the guide on the serial cable, reading the meter when asked."""
        self.shell(f"printf '%s\\n' {PIN} {PIN} | wavefive console pin")
        answers = {
            r"PIN: $": lambda: PIN,
            r"\(yes/no\) $": lambda: "yes",
            r"Meter reading.*: $": lambda: f"{self.amplifier.meter_db():.1f}",
            r"\(YYYY-MM-DD\): $": lambda: str(datetime.datetime.now(datetime.UTC).date()),
            r"(?:press Enter\.|\]:) $": lambda: "",
        }
        self.uart.skip()
        self.uart.send("calibrate\r")
        self.uart.wait("calibrate\n")
        for _ in range(20):
            question = self.uart.wait("|".join([*answers, _PROMPT]))[0]
            if re.fullmatch(_PROMPT, question):
                return self.event("calibrated ")
            (answer,) = (answer for pattern, answer in answers.items() if re.fullmatch(pattern, question))
            self.uart.send(f"{answer()}\r")
        raise Failure(f"the calibration does not end:\n{self.uart.text[-2000:]}")


def fields(line):
    return dict(word.split("=", 1) for word in shlex.split(line) if "=" in word)
