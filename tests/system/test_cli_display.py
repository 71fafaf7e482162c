"""What kalmanctl draws: plots, tables and colour."""
import contextlib
import fcntl
import os
import pty
import re
import struct
import subprocess
import termios
from xml.etree import ElementTree

import pytest

from daemon import PATIENCE_S

# The estimate of `double` is twice the latest measurement, and 100 at time 6 is an outlier.
FOLLOWER = """
state: {x: {unit: m}}
dynamics: {Q: 1}
channels: {main: {measures: {z: x}, R: 1e-6, gate: 0.999}}
outputs: {double: 2*x}
"""
RAMP = "time,z\n1,1\n2,2\n3,3\n4,4\n5,5\n6,100\n"


@pytest.fixture
def ramp(daemon):
    name = "<b>&\"'"
    daemon.ctl("create", name, daemon.file(FOLLOWER, ".yaml"))
    daemon.feed(name, RAMP)
    return name


def on_terminal(command, columns=80, lines=24, **variables):
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", lines, columns, 0, 0))
    environment = {**os.environ, "TERM": "xterm", "NO_COLOR": "", **variables}
    shown = b""

    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=environment) as process:
        os.close(terminal)
        with contextlib.suppress(OSError):  # Linux ends a terminal's output with an error.
            while chunk := os.read(screen, 65536):
                shown += chunk
        os.close(screen)
        assert process.wait(PATIENCE_S) == 0, shown
    return shown.decode().replace("\r\n", "\n")


def shapes(svg):
    return {element.get("class"): element for element in ElementTree.fromstring(svg)}


def points(text):
    return [(float(x), float(y)) for x, y in re.findall(r"([\d.]+)[ ,]([\d.]+)", text)]


def test_a_terminal_gets_a_table_in_colour_unless_told_otherwise(daemon, ramp):
    command = daemon.command("history", ramp)
    coloured, plain = on_terminal(command, 120), on_terminal(command, 120, NO_COLOR="1")

    assert plain.startswith("time  channel  status ") and "\x1b" not in plain
    assert "\x1b[" in coloured and re.sub(r"\x1b\[[\d;]*m", "", coloured) == plain
    assert "\x1b" not in daemon.ctl("history", ramp, "--format", "table")


def test_a_narrow_terminal_loses_the_least_useful_columns(daemon, ramp):
    command = daemon.command("history", ramp)
    note, heading, *rows = on_terminal(command, columns=60, NO_COLOR="1").splitlines()

    assert "columns fit" in note and max(map(len, [heading, *rows])) <= 60
    assert heading.split()[:4] == ["time", "status", "x", "x_sd"] and len(rows) == 6
    assert "loglik" not in heading and "loglik" in daemon.ctl("history", ramp, "--format", "table")


def test_a_wide_model_keeps_its_outputs_on_the_screen(daemon):
    fixes = daemon.file("time,lat,lon\n1,53.4441,-2.9251\n2,53.4442,-2.9253\n", ".csv")
    command = daemon.command("feed", "bus", fixes, "--model", "gps")
    _, heading, *rows = on_terminal(command, NO_COLOR="1").splitlines()

    assert max(map(len, [heading, *rows])) <= 80
    assert {"lat", "lon", "speed", "course"} <= set(heading.split())


def test_a_table_does_not_end_with_its_heading(daemon):
    steady = daemon.file("value\n" + "1\n" * 500, ".csv")  # as many rows as a table holds back
    shown = daemon.ctl("feed", "steady", steady, "--model", "level", "--format", "table")
    assert shown.count("status") == 1


@pytest.mark.parametrize("columns, lines", [(50, 20), (80, 24), (200, 40)])
def test_a_plot_fits_the_terminal(daemon, ramp, columns, lines):
    shown = on_terminal(daemon.command("plot", ramp), columns, lines, NO_COLOR="1").splitlines()

    assert lines - 4 <= len(shown) < lines
    assert columns - 2 <= max(map(len, shown)) <= columns
    assert shown[0].strip() == f"{ramp}: z" and float(shown[-1].split()[-1]) == 6
    assert any("z-score" in line for line in shown) and shown[2].endswith("×")


def test_an_svg_puts_the_estimate_through_precise_measurements(daemon, ramp, tmp_path):
    path = tmp_path / "ramp.svg"
    assert daemon.ctl("plot", ramp, "--output", path) == ""
    drawn = shapes(path.read_text())

    line, dots = points(drawn["estimate"].get("points")), points(drawn["measured"].get("d"))
    assert len(dots) == 5 and line[:5] == dots
    assert dots[2] == pytest.approx([(a + b) / 2 for a, b in zip(dots[0], dots[4])], abs=0.1)
    assert dots[0][0] < dots[4][0] and dots[0][1] > dots[4][1]
    assert len(points(drawn["outliers"].get("d"))) == len(points(drawn["surprises"].get("d"))) == 1


@pytest.mark.parametrize("subject, title, tick", [("x", "x (m)", "5"), ("double", "double", "10")])
def test_a_state_or_output_is_plotted_by_name(daemon, ramp, subject, title, tick):
    picture = ElementTree.fromstring(daemon.ctl("plot", ramp, subject, "--output", "-"))
    texts = [element.text for element in picture]
    assert texts[0] == f"{ramp}: {title}" and tick in texts and "measured" not in texts


def test_a_long_history_makes_a_small_picture(daemon):
    name = daemon.create("level")
    daemon.ctl("feed", name, daemon.file(daemon.ctl("simulate", "level", "--steps", 50000), ".csv"))
    for flags in ([], ["--smooth"]):
        svg = daemon.ctl("plot", name, "--output", "-", *flags)
        assert "50000 samples" in svg and len(svg) < 400_000


@pytest.mark.parametrize("words, cause", [
    (["y"], "it has z, x, double"),
    (["--from", "50"], "nothing to plot"),
])
def test_a_failed_plot_leaves_the_file_alone(daemon, ramp, words, cause):
    path = daemon.file("earlier picture", ".svg")
    done = daemon.attempt("plot", ramp, *words, "--output", path)
    assert done.returncode == 1 and cause in done.stderr
    assert path.read_text() == "earlier picture"
