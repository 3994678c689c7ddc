"""An SD card that fails on demand."""

import os


class Card:
    """Stands between the code and fsync, which every write goes through."""

    def __init__(self, monkeypatch):
        self.before_sync = lambda name: None
        fsync = os.fsync

        def checked(descriptor):
            self.before_sync(os.readlink(f"/proc/self/fd/{descriptor}"))
            fsync(descriptor)

        monkeypatch.setattr(os, "fsync", checked)

    def fail(self, code, at, *, for_good):
        def refuse(name):
            if name.endswith(at):
                if for_good:
                    self.fail(code, "", for_good=False)
                raise OSError(code, os.strerror(code))

        self.before_sync = refuse

    def heal(self):
        self.before_sync = lambda name: None
