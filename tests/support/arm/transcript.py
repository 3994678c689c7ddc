"""What comes down a cable, kept in a file and searched as it arrives."""

import re
import threading
from contextlib import suppress

from tests.support.arm.host import Failure

PATIENCE_S = 400
"""By the host's clock, so it allows for a slow and busy machine. No check depends on it."""


class Transcript:
    def __init__(self, cable, path):
        self.text = ""
        self._cable, self._path, self._place, self._ended = cable, path, 0, False
        self._grown = threading.Condition()
        self._thread = threading.Thread(target=self._read, daemon=True)
        self._thread.start()

    def send(self, text):
        try:
            self._cable.sendall(text.encode())
        except OSError:
            raise Failure(f"the guest has stopped; see {self._path.name}") from None

    def skip(self):
        """Later waits ignore all that has come so far."""
        self._place = len(self.text)

    def wait(self, pattern, timeout_s=PATIENCE_S):
        """The first match after the last one."""
        search = re.compile(pattern).search
        with self._grown:
            self._grown.wait_for(lambda: self._ended or search(self.text, self._place), timeout_s)
            if not (found := search(self.text, self._place)):
                why = "the guest stopped" if self._ended else f"{timeout_s} s passed"
                raise Failure(f"{why} before {pattern!r} came. {self._path.name} ends:\n{self.text[-2000:]}")
        self._place = found.end()
        return found

    def whole(self):
        """Once the guest has stopped."""
        self._thread.join()
        return self.text

    def _read(self):
        with open(self._path, "w", buffering=1) as file, suppress(OSError):
            while data := self._cable.recv(65536):
                text = data.decode(errors="replace").replace("\r", "")
                file.write(text)
                with self._grown:
                    self.text += text
                    self._grown.notify_all()
        with self._grown:
            self._ended = True
            self._grown.notify_all()
