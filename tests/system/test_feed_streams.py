"""kalmanctl feed on pipes."""
import contextlib
import json
import os
import select
import subprocess

import pytest

from daemon import PATIENCE_S, WALK


@contextlib.contextmanager
def live_feed(daemon, name, *flags):
    command = daemon.command("feed", name, "-", "--format", "json", *flags)
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, bufsize=0) as feed:
        try:
            yield feed
            feed.stdin.close()
            assert feed.wait(PATIENCE_S) == 0, feed.stderr.read()
        finally:
            feed.kill()


def answer(feed, text):
    """Writes a byte at a time, and waits for one row while the pipe stays open."""
    for byte in text if isinstance(text, bytes) else text.encode():
        feed.stdin.write(bytes([byte]))
    assert select.select([feed.stdout], [], [], PATIENCE_S)[0], f"no answer to {text!r}"
    line = feed.stdout.readline()
    assert line, feed.stderr.read()
    return json.loads(line)


@pytest.mark.parametrize("first, second, flags", [
    ("time,z\n1,1\n", "2,2\n", ()),
    ("time,z\n1,1\n", "2,2\n", ("--early",)),
    ("Logger ready\r\n# v2\r\ntime;z\r\n1;1,0\r", "\n\r\n2;2,0\r", ()),
    ("1\n", "2\n", ()),
    ("1 1\n", "2 2\n", ("--columns", "time,z")),
    ('{"time": 1, "z": 1}\n', '{"z": 2, "time": 2}\n', ()),
    ("time,z\n1,1\n".encode("utf-16"), "2,2\n".encode("utf-16-le"), ()),
])
def test_each_line_is_answered_at_once(daemon, first, second, flags):
    with live_feed(daemon, daemon.create(WALK), *flags) as feed:
        assert answer(feed, first)["x"] == pytest.approx(2 / 3)
        assert answer(feed, second)["x"] == pytest.approx(3 / 2)


def test_a_stream_of_json_may_bring_new_keys(daemon):
    name = daemon.create(WALK.replace("R: 1}}", "R: 1}, other: {measures: {w: x}, R: 1}}"))
    with live_feed(daemon, name) as feed:
        assert answer(feed, '{"time": 1, "z": 1}\n')["channel"] == "main"
        row = answer(feed, '{"time": 2, "w": 2, "battery": 3}\n')
        assert row["channel"] == "other" and row["x"] == pytest.approx(3 / 2)


def test_a_stream_opens_sessions_as_their_keys_come(daemon):
    with live_feed(daemon, "s", "--by", "id", "--model", daemon.file(WALK, ".yaml")) as feed:
        rows = [answer(feed, text) for text in ("id,z\na,1\n", "b,3\n", "a,2\n")]
    assert [row["session"] for row in rows] == ["s/a", "s/b", "s/a"]
    assert [row["x"] for row in rows] == pytest.approx([2 / 3, 2, 3 / 2])


def test_a_stream_outlives_a_crash_of_the_daemon(daemon):
    with live_feed(daemon, daemon.create(WALK), "--early") as feed:
        answer(feed, "time,z\n1,1\n")
        daemon.kill()
        daemon.start(same_port=True)
        assert answer(feed, "2,2\n")["x"] == pytest.approx(3 / 2)


def test_a_fast_stream_gives_what_the_file_gives(daemon):
    text = "time,z\n" + "".join(f"{t},{t % 7}.25\n" for t in range(1, 60001))
    streamed = daemon.rows("feed", daemon.create(WALK), "-", stdin=text)
    assert len(streamed) == 60000 and streamed == daemon.feed(daemon.create(WALK), text)


def test_a_stream_is_answered_up_to_its_fault(daemon):
    name = daemon.create(WALK)
    done = daemon.attempt("feed", name, "-", stdin="time,z\n1,1\n2,2\n3,x\n4,4\n")
    assert done.returncode == 1 and 'standard input, line 4: "x"' in done.stderr
    assert len(done.stdout.splitlines()) == 3 and daemon.json("show", name)["samples"] == 2


def test_any_other_pipe_is_checked_and_reversed_like_a_file(daemon):
    fifo = daemon.home / "fifo"
    os.mkfifo(fifo)
    script = 'printf "time,z\\n2,2\\n" > "$0" & exec "$@" "$0" <(printf "time,z\\n3,3\\n1,1\\n")'
    command = daemon.command("feed", daemon.create(WALK), "--format", "json")
    done = subprocess.run(["bash", "-c", script, fifo, *command], capture_output=True,
                          timeout=PATIENCE_S, check=True)
    estimates = [json.loads(line)["x"] for line in done.stdout.splitlines()]
    assert estimates == pytest.approx([2 / 3, 3 / 2, 17 / 7])
