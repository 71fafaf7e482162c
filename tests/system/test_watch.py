"""Subscriptions."""
import numpy as np
import pytest

from daemon import WALK
from wire import Wire, pb, same_bits


@pytest.mark.parametrize("estimator", ["kf", "{type: particle, count: 50000}"])
def test_a_watcher_gets_the_row_that_the_source_got(daemon, wire, estimator):
    wire.open("s", WALK, filter=estimator)
    with Wire(daemon) as watcher:
        watch = watcher.send("watch", session="s")
        assert watcher.receive().page.model.fields == ["z"]

        for second in (1, 2):
            answer = wire.push("s", [second], [second])
            update = watcher.receive()
            assert update.id == watch and update.more and update.page.dropped == 0
            assert same_bits(update.page.estimates, answer.estimates)

        wire.push("s", [3, 4, 5], [0, 0, 0])
        assert watcher.receive().page.dropped == 2

        stop = watcher.send("unwatch", watch_id=watch)
        assert [(r.id, r.more) for r in (watcher.receive(), watcher.receive())] == [
            (watch, False), (stop, False)]
        wire.push("s", [6], [0])
        assert watcher.call("ping").version


def test_deleting_the_session_ends_the_watch(wire):
    wire.open("s", WALK)
    watch = wire.send("watch", session="s")
    wire.receive()
    wire.send("delete", session="s")
    ended = wire.receive()
    assert (ended.id, ended.more, ended.error.code) == (watch, False, pb.ERROR_CODE_NO_SESSION)
    assert wire.receive().HasField("done")


def test_a_slow_watcher_skips_ahead_and_never_holds_the_source(daemon, wire):
    states = ", ".join(f"x{i}: {{var: 1}}" for i in range(60))
    wire.open("s", f"state: {{{states}}}\nchannels: {{main: {{measures: {{z: x0}}, R: 1}}}}")
    with Wire(daemon, receive_buffer=4096) as watcher:
        watcher.send("watch", session="s", detail={"covariances": True})
        watcher.receive()
        for time in range(1, 1001):  # 29 MB of updates, were none skipped
            wire.call("push", session="s", times_ns=[time], values=[0], early=True, detail={})

        pages = [watcher.receive().page]
        while pages[-1].estimates.times_ns != [1000]:
            pages.append(watcher.receive().page)
    assert len(pages) < 500
    assert np.sum([page.dropped + 1 for page in pages]) == 1000
