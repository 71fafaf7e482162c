"""Making, inspecting and removing sessions with kalmanctl, and the example sensor."""
import codecs
import json
import math
import subprocess

import pytest

from daemon import BIN, PATIENCE_S, WALK

THREE = "time,z\n1,1\n2,2\n3,3\n"


def test_ping_reports_versions(daemon):
    answer = daemon.json("ping")
    assert answer["server"] == daemon.address and answer["protocol_version"] == 1


def test_options_may_come_before_the_command(daemon):
    daemon.ctl("--set", "q=7", "--set=r=8", "create", "--", "-odd", "level")
    assert json.loads(daemon.ctl("--format", "json", "show", "--", "-odd"))["params"] == {
        "q": 7, "r": 8}


def test_creating_twice_is_fine_unless_the_model_differs(daemon):
    assert "Created 's'" in daemon.attempt("create", "s", "level").stderr
    again = daemon.attempt("create", "s", "level")
    assert (again.returncode, again.stdout) == (0, "") and "exists already" in again.stderr
    assert daemon.attempt("create", "s", "trend").returncode == 1


@pytest.mark.parametrize("mark, encoding", [
    (codecs.BOM_UTF8, "utf-8"), (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"), (b"", "utf-16-le"),
])
def test_a_model_file_is_read_as_editors_save_it(daemon, mark, encoding):
    text = WALK.replace("var: 1}", "var: 1, unit: °C}").replace("\n", "\r\n")
    name = daemon.create(daemon.file(mark + text.encode(encoding), ".yaml"))
    assert daemon.json("show", name)["units"] == {"x": "°C"}


def test_a_model_may_come_from_standard_input(daemon):
    daemon.ctl("create", "s", "-", stdin=WALK)
    assert daemon.json("show", "s")["state"] == {"x": 0}


def test_a_model_error_shows_its_place(daemon):
    line = "channels: {main: {measures: {z: xx}, R: 1}}"
    path = daemon.file("state: {x: {var: 1}}\n" + line + "\n", ".yaml")
    done = daemon.attempt("create", "s", path)

    message, excerpt, pointer = done.stderr.splitlines()
    assert done.returncode == 1
    assert message.startswith(f"{path}:2:{line.index('xx') + 1}: ")
    assert excerpt.endswith(line) and pointer.index("^") == excerpt.index("xx")


def test_every_listed_preset_prints_as_a_usable_file(daemon):
    names = [row["name"] for row in daemon.rows("models")]
    assert {"level", "pairs", "cv2d"} <= set(names)
    for name in names:
        copy = daemon.create(daemon.file(daemon.ctl("models", name), ".yaml"))
        original = daemon.create(name)
        assert daemon.rows("show", copy) == daemon.rows("show", original)
    assert "did you mean 'level'" in daemon.attempt("models", "levle").stderr


def test_show_agrees_with_the_filter_by_hand(daemon):
    name = daemon.create(WALK)
    daemon.feed(name, THREE)

    shown = daemon.json("show", name)
    assert (shown["samples"], shown["time"], shown["axes"]) == (3, 3, ["x"])
    assert shown["state"]["x"] == pytest.approx(17 / 7)
    assert shown["covariance"] == [[pytest.approx(13 / 21)]]

    [row] = daemon.rows("show", name)
    assert float(row["sd"]) == pytest.approx(math.sqrt(13 / 21))
    [row] = daemon.rows("show", name, "--covariance")
    assert float(row["x"]) == shown["covariance"][0][0]
    assert "x     2.42857  0.787\n" in daemon.ctl("show", name, "--format", "table")


def test_an_unknown_deviation_is_inf_or_null(daemon):
    name = daemon.create("level")
    assert daemon.rows("show", name)[0]["sd"] == "inf"
    shown = daemon.json("show", name)
    assert shown["sd"] == {"level": None} and shown["time"] is None


def test_the_shown_model_text_makes_the_same_model(daemon):
    name = daemon.create("level", "--set", "q=7")
    copy = daemon.create(daemon.file(daemon.ctl("show", name, "--model-text"), ".yaml"))
    assert daemon.json("show", copy)["params"]["q"] == 7
    assert daemon.json("show", name)["model_text"] == daemon.ctl("show", name, "--model-text")


def test_list_follows_pages_and_prefixes(daemon):
    keys = [f"{number:04}" for number in range(1100)]
    data = daemon.file("key,time,value\n" + "".join(f"{key},1,1\n" for key in keys), ".csv")
    daemon.ctl("feed", "many", data, "--by", "key", "--model", "level")
    daemon.ctl("create", "other", "trend")

    rows = daemon.rows("list", "many")
    assert [row["name"][-4:] for row in rows] == keys
    assert {(row["model"], row["samples"], row["time"]) for row in rows} == {("level", "1", "1")}

    last = json.loads(daemon.ctl("list", "--format", "json").splitlines()[-1])
    assert (last["name"], last["time"]) == ("other", None)


def test_reset_returns_to_the_prior(daemon):
    name = daemon.create(WALK)
    first = daemon.feed(name, THREE)
    daemon.ctl("reset", name)
    assert daemon.json("show", name)["samples"] == 0
    assert daemon.feed(name, THREE) == first


def test_delete_goes_on_after_an_unknown_name(daemon):
    first, second = daemon.create("level"), daemon.create("level")
    done = daemon.attempt("delete", first, "absent", second)
    assert done.returncode == 1 and "absent" in done.stderr
    assert daemon.rows("list") == []


def test_names_stay_text(daemon):
    name = '=HYPERLINK("x"),\u202e'
    daemon.ctl("create", name, "level")

    assert daemon.rows("list")[0]["name"] == "'" + name.replace("\u202e", "\\u202e")
    assert "\u202e" not in daemon.ctl("show", name, "--format", "table")
    assert daemon.json("show", name)["name"] == name


def test_the_example_sensor_resumes_its_session(daemon):
    for run in (1, 2):
        done = subprocess.run([BIN / "sensor", daemon.address], capture_output=True, text=True,
                              timeout=PATIENCE_S)
        assert done.returncode == 0, done.stderr
        assert daemon.json("show", "room")["samples"] == 20 * run

    # The mean of 20 readings that are uniform within 0.5 of 21.5 has a deviation of 0.065.
    assert daemon.json("show", "room")["state"]["level"] == pytest.approx(21.5, abs=0.25)


def test_json_may_escape_characters_beyond_the_basic_plane(daemon):
    unit = "\U0001f321 \\ud83d\\udc68"  # a real pair, and text that only looks like one
    model = {"state": {"x": {"unit": unit}}, "channels": {"c": {"measures": {"z": "x"}, "R": 1}}}
    daemon.ctl("create", "s", daemon.file(json.dumps(model), ".json"))
    assert unit in daemon.ctl("show", "s", "--format", "table")


@pytest.mark.parametrize("content, cause", [
    (b"preset: level\n# 20 \xb0C\n", "line 2 of model file"),
    ("preset:\u00a0level\nrewind: 5\n".encode(), "no-break space")])
def test_a_character_that_spoils_a_model_is_pointed_out(daemon, content, cause):
    assert cause in daemon.attempt("check", daemon.file(content, ".yaml")).stderr
