"""Drives kalmand_faulty. tests/faults/control.h says what the faults are."""
import contextlib
import mmap
import os
import struct

from daemon import Daemon

ALLOCATION, IO, FULL, POWER = range(4)
POWER_LOST = 77

# The quick tests are the long ones with smaller numbers.
LONG = bool(os.environ.get("LONG_TESTS"))


class FaultyDaemon(Daemon):
    program = "kalmand_faulty"

    def __init__(self, home, shadows=False):
        super().__init__(home)
        path = self.file(bytes(32), ".control")
        self.variables = {"FAULT_CONTROL": str(path), **({"FAULT_SHADOWS": "1"} if shadows else {})}
        with path.open("r+b") as file:
            self.control = mmap.mmap(file.fileno(), 0)

    def start(self, *flags, **options):
        super().start(*flags, env={**os.environ, **self.variables}, **options)

    def set(self, kind, countdown):
        struct.pack_into("q", self.control, 8 * kind, countdown)

    def disarm(self, kind):
        """Returns whether the fault has struck."""
        struck = struct.unpack_from("q", self.control, 8 * kind)[0] <= 0
        self.set(kind, 0)
        return struck

    def drop_unsynced_writes(self, random):
        """Leaves each file as last synced, plus a random share of the sectors written since."""
        for suffix in ("", "-wal", "-journal"):
            path = self.db.with_name(self.db.name + suffix)
            shadow = path.with_name(path.name + ".synced")
            if not path.exists():
                continue
            written = path.read_bytes()
            kept = bytearray(shadow.read_bytes() if shadow.exists() else b"")
            share = random.choice([0, 0.5, 0.9])
            for at in range(0, len(written), 4096):
                if random.random() < share:
                    kept[:] = kept.ljust(at, b"\0")
                    kept[at:at + 4096] = written[at:at + 4096]
            path.write_bytes(kept)
            shadow.write_bytes(kept)
        with contextlib.suppress(FileNotFoundError):
            self.db.with_name(self.db.name + "-shm").unlink()
