"""Messages to and from bytes: each is preceded by its length as a varint."""
from __future__ import annotations

import itertools
from typing import Any, NamedTuple

from google.protobuf.message import DecodeError

from . import errors
from ._schema import ERROR_CODES, Message, Request, Response

_MAX_HEADER_BYTES = 5
_MAX_REQUEST_BYTES = 4 << 20
_MAX_RESPONSE_BYTES = 64 << 20

_ERROR_CLASSES = {kind.code: kind for kind in errors.Error.__subclasses__()}
_ids = itertools.count(1)


class Frame(NamedTuple):
    """An encoded request. It keeps its id when it is sent again."""
    id: int
    data: bytes


def encode(kind: str, /, **fields: Any) -> Frame:
    request = Request(id=next(_ids), **{kind: fields})
    getattr(request, kind).SetInParent()
    body = request.SerializeToString()
    if len(body) > _MAX_REQUEST_BYTES:
        raise errors.Limit(f"the request has {len(body)} bytes; the limit on frame size is "
                           f"{_MAX_REQUEST_BYTES}")
    return Frame(request.id, _varint(len(body)) + body)


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + _varint(number // 128)


def take_response(buffer: bytearray) -> Message | None:
    """Removes the first response from the buffer, once all of it is there."""
    size = 0
    for place, byte in enumerate(buffer[:_MAX_HEADER_BYTES]):
        size += (byte % 128) << (7 * place)
        if size > _MAX_RESPONSE_BYTES:
            raise foreign_reply()
        if byte < 128:
            return _take_body(buffer, place + 1, place + 1 + size)
    if len(buffer) >= _MAX_HEADER_BYTES:
        raise foreign_reply()
    return None


def _take_body(buffer: bytearray, start: int, end: int) -> Message | None:
    if len(buffer) < end:
        return None
    body = bytes(buffer[start:end])
    del buffer[:end]
    try:
        return Response.FromString(body)
    except (DecodeError, UnicodeDecodeError) as cause:
        raise foreign_reply() from cause


def foreign_reply() -> errors.BadFrame:
    return errors.BadFrame("the reply does not follow kalmand's protocol; check the port, and "
                           "whether the address needs tls://")


def exception_for(error: Message) -> errors.Error:
    kind = _ERROR_CLASSES.get(ERROR_CODES.get(error.code, ""), errors.Error)
    place = f"line {error.line}, column {error.column}: " if error.line else ""
    exception = kind(place + error.message)
    exception.retryable = error.retryable
    if isinstance(exception, errors.BadModel):
        exception.line, exception.column = error.line, error.column
    return exception
