"""The entry point, and the requests that need no open session."""
from __future__ import annotations

import secrets
from collections.abc import Mapping
from typing import Any

from . import _describe, _layout, _transfer, reports
from ._courier import Courier
from ._endpoint import FilePath, find_endpoint
from ._estimates import Estimates
from ._framing import encode
from ._model_source import FilterLike, ModelLike, model_source, settings
from ._session import Session
from ._table import Table
from ._times import Duration, step_ns

_MAX_SOURCE_BYTES = 64


def connect(address: str | None = None, *, token: str | None = None,
            tls_ca: FilePath | None = None, source: str | None = None, early: bool = False,
            timeout: float | None = 30, retry: float | None = 30) -> Client:
    """Connects to HOST:PORT or tls://HOST:PORT, without retrying.

    address: by default KALMAND_SERVER, or else 127.0.0.1:7654.
    token: by default KALMAND_TOKEN, or else what is in the file KALMAND_TOKEN_FILE.
    tls_ca: the certificates to trust; by default KALMAND_TLS_CA, or else the system's.
    source: the sender's name; by default random. Two clients must not use one at the same time.
    early: have pushes answered before their samples are on disk.
    timeout: the longest silence, in seconds, of a server that owes a reply; None for no limit.
    retry: for how many seconds a later call keeps reconnecting; None for no limit.
    """
    if source is not None and not 0 < len(source.encode()) <= _MAX_SOURCE_BYTES:
        raise ValueError(f"`source` must have 1 to {_MAX_SOURCE_BYTES} bytes, not {source!r}")
    if timeout is not None and not 0 < timeout < 1e6:
        raise ValueError(f"`timeout` must be between 0 and 1e6 seconds, or None, not {timeout}")
    courier = Courier(find_endpoint(address, token, tls_ca),
                      source or f"python-{secrets.token_hex(12)}", early, timeout, retry)
    courier.attempt(lambda connection: list(connection.bodies(encode("ping"))))
    return Client(courier)


class Client:
    """Made by `connect`. It and its sessions belong to one thread of one process at a time."""

    def __init__(self, courier: Courier) -> None:
        self._courier = courier

    def open(self, name: str, model: ModelLike | None = None, *,
             params: Mapping[str, Any] | None = None, filter: FilterLike | None = None,
             covariance: bool = False, gain: bool = False, measured: bool = False) -> Session:
        """Creates a session, or resumes it. Without a model it only resumes.

        `params` and `filter` replace the model's own. `covariance`, `gain` and `measured` add
        columns to the results.
        """
        if model is None and (params or filter):
            raise ValueError("`params` and `filter` change a model, so they need `model` too")
        source = None if model is None else model_source(model, filter, params)
        detail = {"means": True, "deviations": True, "diagnostics": True,
                  "covariances": covariance, "gains": gain, "samples": measured}
        return Session(self._courier, self._courier.open(name, source), detail)

    def sessions(self, prefix: str = "") -> list[reports.Summary]:
        """The sessions whose names start with `prefix`, in order."""
        pages = [self._courier.call("list", prefix=prefix)]
        while pages[-1].next:
            pages.append(self._courier.call("list", prefix=prefix, after=pages[-1].next))
        return [_describe.summary(info) for page in pages for info in page.sessions]

    def reset(self, name: str) -> None:
        """Returns a session to its prior and drops its history."""
        self._courier.call_once("reset", session=name)

    def delete(self, name: str) -> None:
        """Removes a session and its history."""
        # Samples that were still kept would go to the next session of this name.
        self._courier.save(self._courier.ledger(name))
        self._courier.call_once("delete", session=name)

    def models(self) -> dict[str, reports.Preset]:
        """The server's presets by name."""
        presets = self._courier.call("models").presets
        return {preset.name: _describe.report(reports.Preset, preset) for preset in presets}

    def check(self, model: ModelLike, *, params: Mapping[str, Any] | None = None,
              filter: FilterLike | None = None, every: Duration | None = None) -> reports.Check:
        """Compiles a model, and finds its observability and steady state at a spacing."""
        return _describe.check(self._courier.call(
            "check", model=model_source(model, filter, params), every_ns=step_ns(every)))

    def simulate(self, model: ModelLike, steps: int, *, params: Mapping[str, Any] | None = None,
                 every: Duration | None = None, seed: int = 1,
                 givens: Mapping[str, float | str] | None = None) -> Estimates:
        """Simulated samples, ready to feed, with the truth in the columns true_NAME.

        `givens` are numbers, or expressions of `t`, `noise` and `walk`.
        """
        pages = self._courier.pages("simulate", model=model_source(model, None, params), seed=seed,
                                    steps=steps, every_ns=step_ns(every), givens=settings(givens))
        layout = _layout.for_simulation(_describe.model(pages[0].model))
        return Estimates(Table(layout, [page.estimates for page in pages], dates=False))

    def ping(self) -> reports.Ping:
        """The server's versions."""
        return _describe.report(reports.Ping, self._courier.call("ping"))

    def stats(self) -> dict[str, float]:
        """Figures about the whole server, by name."""
        return {stat.name: stat.value for stat in self._courier.call("stats").stats}

    def backup(self, path: FilePath) -> None:
        """Writes a consistent copy of the database, with all of this client's samples."""
        self.flush()
        _transfer.download(self._courier, encode("backup"), path)

    def export_session(self, name: str, path: FilePath, *, state_only: bool = False) -> None:
        """Writes one session to a file; `state_only` leaves its history out."""
        frame = encode("export_session", session=name, state_only=state_only)
        _transfer.download(self._courier, frame, path)

    def import_session(self, name: str, path: FilePath) -> None:
        """Makes a session from an exported file, under a name that is free."""
        _transfer.upload(self._courier, name, path)

    def flush(self) -> None:
        """Waits until all early and deferred samples are on disk, or raises SamplesLost."""
        self._courier.flush()

    def close(self) -> None:
        """Flushes and disconnects. If that fails, the samples that were still kept are gone."""
        try:
            if not self._courier.closed:
                self.flush()
        finally:
            self._courier.close()

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Client of {self._courier.endpoint.address}>"
