"""The protocol's message classes, built from the serialised schema.

Generated Python code is tied to some versions of the protobuf runtime; a descriptor is not.
"""
from __future__ import annotations

import pkgutil
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

# Classes that are made at run time have no static type.
Message = Any

_PACKAGE = "kalmand.v1"

# On the wire a packed column is a string of bytes. Declaring it as one lets whole arrays pass
# without a Python object for each number.
_RAW_COLUMNS = {
    "PushRequest": {"times_ns", "channels", "values"},
    "Estimates": {"times_ns", "channels", "statuses", "means", "deviations", "innovations",
                  "z_scores", "nis", "loglik", "extras", "signals", "covariances", "gains",
                  "measurements", "givens", "field_means", "field_deviations"},
}


def _load() -> Any:
    stored = pkgutil.get_data(__name__, "schema.binpb") or b""
    file = descriptor_pb2.FileDescriptorSet.FromString(stored).file[0]
    for message in file.message_type:
        for field in message.field:
            if field.name in _RAW_COLUMNS.get(message.name, ()):
                field.type, field.label = field.TYPE_BYTES, field.LABEL_OPTIONAL
                field.ClearField("type_name")

    # A pool of our own cannot clash with code that the application generated from the schema.
    pool: Any = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(file.SerializeToString())
    return pool


_POOL = _load()


def _message_class(name: str) -> Any:
    descriptor = _POOL.FindMessageTypeByName(f"{_PACKAGE}.{name}")
    factory: Any = message_factory
    if hasattr(factory, "GetMessageClass"):
        return factory.GetMessageClass(descriptor)
    return factory.MessageFactory(_POOL).GetPrototype(descriptor)


def _words(enum: str, prefix: str) -> dict[int, str]:
    """An enum's values as kalmanctl spells them."""
    values = _POOL.FindEnumTypeByName(f"{_PACKAGE}.{enum}").values
    return {value.number: value.name.removeprefix(prefix).lower().replace("_", "-")
            for value in values}


Request = _message_class("Request")
Response = _message_class("Response")

ERROR_CODES = _words("ErrorCode", "ERROR_CODE_")
STATUSES = _words("Status", "STATUS_")
VERDICTS = _words("Verdict", "VERDICT_")
RAW_ESTIMATES = _RAW_COLUMNS["Estimates"]
