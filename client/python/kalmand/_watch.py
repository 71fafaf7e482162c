"""Live estimates of one session."""
from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing

from . import _describe, _layout, errors
from ._connection import Connection
from ._courier import Courier
from ._estimates import Estimate
from ._framing import encode, exception_for
from ._outage import Outage
from ._schema import Message
from ._table import Table


class Watch(Iterator[Estimate]):
    """The latest estimate whenever the session moves. A slow reader skips ahead.

    It has a connection to itself, so the client stays free for other calls, and closing that
    connection ends the subscription.
    """

    def __init__(self, courier: Courier, session: str, detail: dict[str, bool],
                 timeout_s: float | None) -> None:
        #: How many samples the server passed over. Those during an outage are not counted.
        self.skipped = 0
        self._connection: Connection | None = None
        self._courier = courier
        self._session = session
        self._detail = detail
        self._timeout_s = timeout_s
        self._frame = encode("watch", session=session, detail=detail)
        self._closed = False
        self._await_page(subscribe_only=True)

    def _connect(self) -> Connection:
        return Connection(self._courier.endpoint, self._courier.timeout_s)

    def _subscribe(self) -> Connection:
        connection = self._connect()
        try:
            first = next(connection.bodies(self._frame))
        except BaseException:
            connection.close()
            raise
        self._layout = _layout.for_detail(_describe.model(first.model), self._detail)
        self._info = first.session
        connection.timeout_s = self._timeout_s
        self._connection = connection
        return connection

    def _read_page(self, connection: Connection) -> Message:
        response = connection.receive(self._frame)
        if response.HasField("error"):
            raise exception_for(response.error)
        if self._info.samples == 0:
            # The first sample has only now decided whether the times are dates.
            with closing(self._connect()) as aside:
                self._info = aside.call(encode("open", session=self._session)).session
        return response.page

    def _await_page(self, subscribe_only: bool = False) -> Message:
        outage = Outage(self._courier.retry_s)
        while True:
            try:
                connection = self._connection or self._subscribe()
                outage.end()
                return None if subscribe_only else self._read_page(connection)
            except errors.Timeout:
                raise  # a quiet session; the subscription is still good
            except BaseException as error:
                self._disconnect()
                if not isinstance(error, errors.Error):
                    raise
                outage.wait_or_raise(error)

    def _disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close()

    def __next__(self) -> Estimate:
        while not self._closed and not self._courier.closed:
            page = self._await_page()
            self.skipped += page.dropped
            table = Table(self._layout, [page.estimates], self._info.dates)
            if table.rows:
                return Estimate(table, table.rows - 1)
        self.close()
        raise StopIteration

    def close(self) -> None:
        self._closed = True
        self._disconnect()

    def __enter__(self) -> Watch:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __del__(self) -> None:
        self.close()
