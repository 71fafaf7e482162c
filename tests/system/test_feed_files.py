"""kalmanctl feed on files as their owners save them. tests/unit/input has many more forms."""
import csv
import os
import subprocess

import pytest


def measured(rows, field="value"):
    return [(row["time"], float(row[field + "_measured"])) for row in rows]


def feed_level(daemon, data, *flags):
    return measured(daemon.feed(daemon.create("level"), data, "--measured", *flags))


@pytest.mark.parametrize("data, flags, cause", [
    ("date,value\n02/01/2024 12:00,1234\n", ("--date-order", "dmy"), "02/01/2024"),
    ("date,value\n01/02/24 12:00,1234\n", ("--date-order", "mdy"), "01/02/24"),
    ("date;value\n2024-01-02 12:00;1.234\n", ("--decimal", "comma"), "1.234"),
    ("date,value\n45293.5,1234\n", ("--time-unit", "excel"), "45293.5"),
    ("date,low,high\n2024-01-02 12:00,1,1234\n", ("--map", "value=high"), "low, high"),
    ("from,to,value\n2024-01-01,2024-01-02 12:00,1234\n", ("--time", "to"), "from, to"),
    ("2024-01-02 12:00,7,1234\n", ("--columns", "time,,value"), "no header"),
])
def test_a_refusal_names_the_flag_that_settles_it(daemon, data, flags, cause):
    done = daemon.attempt("feed", daemon.create("level"), daemon.file(data, ".csv"))
    assert done.returncode == 1 and cause in done.stderr and flags[0] in done.stderr
    assert feed_level(daemon, data, *flags) == [("2024-01-02T12:00:00Z", 1234)]


@pytest.mark.parametrize("data, flags", [
    ("time,value\n2024-01-02 13:00,1234\n", ("--zone", "Europe/Berlin")),
    ("time,value\n2024-01-02 17:30,1234\n", ("--zone", "+05:30")),
    ("time~value\n2024-01-02 12:00~1234\n", ("--delimiter", "~")),
    ("time,вес,рост\n2024-01-02 12:00,1234,1\n".encode("cp1251"),
     ("--encoding", "windows-1251", "--map", "value=вес")),
    ("time\tvalue\r\n2024-01-02 12:00\t1234\r\n".encode("utf-16"), ()),
])
def test_flags_say_what_a_file_cannot(daemon, data, flags):
    assert feed_level(daemon, data, *flags) == [("2024-01-02T12:00:00Z", 1234)]


def test_rows_and_characters_may_straddle_the_readers_buffers(daemon):
    rows = [(str(t), t / 8) for t in range(1, 20001)]
    text = "time;note;value\r\n" + "".join(f'{t};"😀\r\né";{v} €\r\n' for t, v in rows)
    for encoding in "utf-8", "utf-16":
        assert feed_level(daemon, text.replace(".", ",").encode(encoding)) == rows


def test_two_files_join_by_time(daemon):
    x = daemon.file("date,Close\n2024-01-02,10\n2024-01-03,11\n2024-01-05,12\n", ".csv")
    y = daemon.file("Close;Date\n22;2024-01-05\n21;2024-01-04\n20;2024-01-02\n", ".csv")
    words = ("feed", daemon.create("pairs"), x, y, "--measured",
             "--map", f"x={x}:Close", "--map", f"y={y.name}:Close")
    done = daemon.attempt(*words)
    rows = csv.DictReader(done.stdout.splitlines())
    assert [(row["status"], row["x_given"], row["y_measured"]) for row in rows] == [
        ("ok", "10", "20"), ("predicted", "11", ""), ("invalid", "", "21"), ("ok", "12", "22")]
    assert done.returncode == 0 and done.stderr.count("no other file has") == 2


def peak_memory_kb(daemon, rows):
    path = daemon.file("time,value\n" + "".join(f"{t},1.5\n" for t in range(rows)), ".csv")
    # A sanitizer would otherwise hold on to freed memory.
    env = {**os.environ, "ASAN_OPTIONS": "quarantine_size_mb=0"}
    command = daemon.command("feed", daemon.create("level"), path)
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=env) as feed:
        # The last rows overfill the pipe, which keeps the process there to be measured.
        for _ in range(rows - 10000):
            feed.stdout.readline()
        with open(f"/proc/{feed.pid}/status") as status:
            peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
        assert len(feed.stdout.readlines()) == 10001
    return peak


def test_memory_does_not_grow_with_the_file(daemon):
    """Holding the additional rows would take 20 MB."""
    assert peak_memory_kb(daemon, 600000) < peak_memory_kb(daemon, 100000) + 4000


@pytest.mark.parametrize("file, name, count, index, day, value", [
    ("nasdaq_aapl.csv", "Close/Last", 20, -1, "2021-01-29", 131.96),
    ("investing_ko.csv", "Price", 250, -1, "2025-03-14", 69.16),
    ("ariva_dax.csv", "Volumen", 250, -1, "2020-12-30", 1469980545),
    ("KO.csv", "adj close", 1000, 0, "2015-07-23", 35.797886),
])
def test_real_exports_are_read(daemon, recordings, file, name, count, index, day, value):
    rows = feed_level(daemon, recordings / "prices" / file, "--map", f"value={name}")
    assert len(rows) == count and rows == sorted(rows)
    assert rows[index][0].startswith(day) and rows[index][1] == value


def test_each_bus_gets_a_session(daemon, recordings):
    path = recordings / "tracks" / "buses.csv"
    rows = daemon.feed("bus", path, "--by", "vehicle_id", "--model", "cv2d", "--measured",
                       "--map", "x=longitude", "--map", "y=latitude")
    with path.open() as file:
        fixes = [("bus/" + fix["vehicle_id"], float(fix["latitude"]))
                 for fix in csv.DictReader(file)]
    assert [(row["session"], float(row["y_measured"])) for row in rows] == fixes
    assert {row["name"] for row in daemon.rows("list")} == {name for name, _ in fixes}
