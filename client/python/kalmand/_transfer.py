"""Backups and exported sessions, between the server and local files."""
from __future__ import annotations

import os
import tempfile
from pathlib import Path
from typing import BinaryIO

from ._connection import Connection
from ._courier import Courier
from ._endpoint import FilePath
from ._framing import Frame, encode

_PART_BYTES = 1 << 20


def download(courier: Courier, frame: Frame, path: FilePath) -> None:
    """The file appears whole or not at all, and only its owner can read it."""
    target = Path(path)
    descriptor, partial = tempfile.mkstemp(dir=target.parent, prefix=f".{target.name}.")
    try:
        with open(descriptor, "wb") as file:
            courier.repeat(lambda connection: _receive(connection, frame, file))
            file.flush()
            os.fsync(descriptor)
        os.replace(partial, target)
    finally:
        Path(partial).unlink(missing_ok=True)


def _receive(connection: Connection, frame: Frame, file: BinaryIO) -> None:
    file.seek(0)
    file.truncate()
    for data in connection.bodies(frame):
        file.write(data.bytes)


def upload(courier: Courier, session: str, path: FilePath) -> None:
    with open(path, "rb") as file:
        courier.once(lambda connection: _send(connection, session, file))


def _send(connection: Connection, session: str, file: BinaryIO) -> None:
    offset, last = 0, False
    while not last:
        part = file.read(_PART_BYTES)
        last = len(part) < _PART_BYTES
        connection.call(encode("import_session", session=session, offset=offset, bytes=part,
                               last=last))
        offset += len(part)
