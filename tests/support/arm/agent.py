"""The rig's hands inside the guest. It runs there as root, with the standard library alone.

It stands in for the wires: it passes what the sound card plays and what crosses the amplifier's USB cable to
and from the host, and works the button. A request is a line of JSON, `[method, *arguments]`.
"""

import ctypes
import json
import mmap
import os
import re
import socket
import subprocess
import time
import tty
from pathlib import Path

GPIO_ADDRESS, GPIO_INTERRUPT = 0x6030_0000, 200
BUTTON = 17
_LEVELS, _EVENTS = 0x34, 0x40
"""The BCM2711's registers GPLEV0 and GPEDS0."""
_GIC_ADDRESS, _SET_PENDING, _FIRST_SHARED_INTERRUPT = 0x0800_0000, 0x200, 32
_AS_HARDWARE = ("chrt", "--fifo", "40")
"""A wire does not wait for the service, which runs at priority 20."""
_TRACING = Path("/sys/kernel/tracing")


class Agent:
    def __init__(self):
        self._gpio, self._gic = _registers(GPIO_ADDRESS), _registers(_GIC_ADDRESS)
        self._gpio[_LEVELS // 4] = 1 << BUTTON
        self._amplifier = _port("amplifier")
        self._pumps = []

    def connect_sound_card(self):
        subprocess.run(["modprobe", "snd_aloop", "pcm_substreams=1"], check=True)
        # What is played to the card's device 0 is recorded from its device 1. Device 1 can play too, and is
        # kept busy so that the box finds one output, as it would on a real card.
        os.open("/dev/snd/pcmC0D1p", os.O_RDWR | os.O_NONBLOCK)
        record = "arecord -q -D hw:0,1 -t raw -f FLOAT_LE -c 2 -r 48000 -F 20000 -B 2000000"
        subprocess.Popen([*_AS_HARDWARE, *record.split()], stdout=_port("sound"))

    def plug(self, dead):
        """A USB serial device with the Due's identity. A `dead` one is on the bus, but takes no bytes."""
        subprocess.run(["modprobe", "dummy_hcd"], check=True)
        subprocess.run(["modprobe", "g_serial", "idVendor=0x2341", "idProduct=0x003e"], check=True)
        if dead:
            return
        gadget = os.open("/dev/ttyGS0", os.O_RDWR | os.O_NOCTTY)
        tty.setraw(gadget)
        self._pumps = [
            subprocess.Popen([*_AS_HARDWARE, "cat"], stdin=source, stdout=sink, stderr=subprocess.DEVNULL)
            for source, sink in ((gadget, self._amplifier), (self._amplifier, gadget))
        ]
        os.close(gadget)

    def unplug(self):
        while self._pumps:
            self._pumps[-1].kill()
            self._pumps.pop().wait()
        subprocess.run(["rmmod", "g_serial"], check=True)

    def press(self, seconds):
        word, bit = divmod(_FIRST_SHARED_INTERRUPT + GPIO_INTERRUPT, 32)
        for level, pause_s in ((0, seconds), (1, 0)):
            self._gpio[_LEVELS // 4], self._gpio[_EVENTS // 4] = level << BUTTON, 1 << BUTTON
            self._gic[_SET_PENDING // 4 + word] = 1 << bit
            time.sleep(pause_s)

    def watch_pins(self, seconds):
        """Each level that the kernel is asked to put on a pin in that time, as (time, pin, level)."""
        (chip,) = Path("/sys/class/gpio").glob("gpiochip*")
        first_pin, switch = int((chip / "base").read_text()), _TRACING / "events/gpio/gpio_value/enable"
        (_TRACING / "trace").write_text("")
        switch.write_text("1")
        time.sleep(seconds)
        switch.write_text("0")
        rows = re.findall(r"([\d.]+): gpio_value: (\d+) set (\d)", (_TRACING / "trace").read_text())
        return [(float(time_s), int(pin) - first_pin, int(level)) for time_s, pin, level in rows]

    def open_tunnel(self):
        from tunnel import Tunnel

        Tunnel(_port("tunnel")).listen()

    def let_the_service_start(self):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
            systemd.sendto(b"READY=1", os.environ["NOTIFY_SOCKET"])

    def run(self, command):
        done = subprocess.run(command, shell=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        return done.returncode, done.stdout.decode(errors="replace")


def _registers(address):
    memory = os.open("/dev/mem", os.O_RDWR | os.O_SYNC)
    return (ctypes.c_uint32 * 1024).from_buffer(mmap.mmap(memory, 4096, offset=address))


def _port(name):
    while not os.path.exists(path := f"/dev/virtio-ports/{name}"):
        time.sleep(0.05)
    return os.open(path, os.O_RDWR)


def main():
    agent, port = Agent(), _port("agent")
    with open(port, "rb") as requests, open(port, "w", buffering=1, closefd=False) as replies:
        print("hello", file=replies)
        for request in requests:
            method, *arguments = json.loads(request)
            try:
                reply = getattr(agent, method)(*arguments)
            except Exception as error:
                reply = {"error": repr(error)}
            print(json.dumps(reply), file=replies)


if __name__ == "__main__":
    main()
