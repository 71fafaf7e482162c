"""Where the server is and how to get in, from arguments or the environment."""
from __future__ import annotations

import os
import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Union

FilePath = Union[str, "os.PathLike[str]"]

_DEFAULT_PORT = 7654
_ADDRESS = re.compile(
    r"(?P<tls>tls://)?(?:\[(?P<ipv6>[^\]]+)\]|(?P<host>[^\s:/\[\]]+))(?::(?P<port>[0-9]{1,5}))?")


@dataclass(frozen=True)
class Endpoint:
    address: str
    host: str
    port: int
    tls: ssl.SSLContext | None
    token: str = field(repr=False)


def find_endpoint(address: str | None, token: str | None, tls_ca: FilePath | None) -> Endpoint:
    if address is None:
        address = os.environ.get("KALMAND_SERVER") or f"127.0.0.1:{_DEFAULT_PORT}"
    parts = _ADDRESS.fullmatch(address)
    port = int(parts["port"] or _DEFAULT_PORT) if parts else 0
    if not parts or not 1 <= port <= 65535:
        raise ValueError(f"{address!r} is not an address: write HOST:PORT or tls://HOST:PORT, "
                         "with a port from 1 to 65535")
    if tls_ca is not None and not parts["tls"]:
        raise ValueError(f"tls_ca is given, but {address!r} is not encrypted: "
                         f"write 'tls://{address}'")
    return Endpoint(address, parts["ipv6"] or parts["host"], port,
                    _tls_context(tls_ca) if parts["tls"] else None,
                    _token_from_environment() if token is None else token)


def _token_from_environment() -> str:
    if token := os.environ.get("KALMAND_TOKEN"):
        return token.strip()
    path = os.environ.get("KALMAND_TOKEN_FILE")
    return Path(path).read_text(encoding="utf-8").strip() if path else ""


def _tls_context(tls_ca: FilePath | None) -> ssl.SSLContext:
    path = os.fspath(tls_ca) if tls_ca else os.environ.get("KALMAND_TLS_CA")
    try:
        context = ssl.create_default_context(cafile=path or None)
    except OSError as cause:
        raise ValueError(f"cannot read certificates from {path!r}: {cause}") from cause
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    return context
