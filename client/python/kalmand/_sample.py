"""One sample as the columns of a push, without NumPy."""
from __future__ import annotations

import math
import struct
from collections.abc import Mapping
from typing import Any

from . import _inputs
from ._times import Time, is_date, to_ns
from .errors import BadShape
from .reports import Model


def pack_sample(model: Model, values: Mapping[str, Any], time: Time | None,
                channel: str | None) -> dict[str, Any]:
    if channel is None:
        channel = _inputs.find_channel(model, values)
    index = _inputs.channel_index(model, channel)
    _inputs.check_names(model, channel, values)

    # Names let the server notice a session that was replaced by one of another model.
    names = _inputs.inputs(model.channels[channel])
    numbers = [to_number(name, values.get(name)) for name in names]
    return {"times_ns": b"" if time is None else struct.pack("<q", to_ns(time)),
            "dates": time is None or is_date(time), "channels": bytes([index]), "columns": names,
            "values": struct.pack(f"<{len(numbers)}d", *numbers)}


def to_number(name: str, value: Any) -> float:
    if value is None:
        return math.nan
    try:
        if not isinstance(value, (str, bytes)):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise BadShape(f"{name!r} must be a number, or None if it is missing, not {value!r:.60}")
