"""Pushing single samples and arrays from Python."""
import math
import pickle
from datetime import date, datetime, timedelta, timezone

import numpy as np
import pytest

from daemon import WALK
from python_client import TWO_CHANNELS, errors, kalmand, walk
from wire import Wire


@pytest.fixture
def client(daemon):
    with kalmand.connect(daemon.address) as connected:
        yield connected


def test_a_sample_gives_its_estimate(client):
    # P = 2 before the sample, so S = 3 and K = 2/3.
    row = client.open("s", WALK, covariance=True, gain=True, measured=True).push(z=1, time=1)
    assert dict(row) == pytest.approx({
        "time": 1, "channel": "main", "status": "ok", "x": 2 / 3, "x_sd": math.sqrt(2 / 3),
        "z_innov": 1, "z_z": 1 / math.sqrt(3), "nis": 1 / 3,
        "loglik": -(math.log(6 * math.pi) + 1 / 3) / 2, "z_measured": 1, "cov_x_x": 2 / 3,
        "gain_x_z": 2 / 3})
    assert (row.x, row.covariance, row.alarm) == (row["x"], [[row.cov_x_x]], False)
    assert pickle.loads(pickle.dumps(row)) == row
    with pytest.raises(AttributeError, match="no column 'y'.* x_sd"):
        row.y


def test_columns_are_kalmanctls(client, daemon):
    rows = daemon.feed(daemon.create("pairs", "--set", "p0=1"), "x,y\n1,2\n2,9\n3,1\n",
                       "--measured", "--covariance", "--gain")
    session = client.open("s", "pairs", params={"p0": 1}, measured=True, covariance=True, gain=True)
    ours = session.feed({"x": [1, 2, 3], "y": [2, 9, 1]})
    assert ours.columns == list(rows[0])
    for name in ours.columns:
        assert ours[name].tolist() == [row[name] for row in ours]
        assert ours[name].tolist() == [type(ours[0][name])(row[name]) for row in rows]
    assert ours.covariance[2].tolist() == ours[-1].covariance == session.show().covariance


def test_missing_and_refused_samples_have_a_status(client):
    session = client.open("s", WALK)
    assert session.push(time=1).status == session.push({"z": None}, time=2).status == "predicted"
    refused = session.push(z=math.inf, time=3)
    assert refused.status == "invalid" and "'z' is infinite" in refused.reason
    assert session.push(z=1, time=0).status == "late"
    assert session.push(z=1, time=0, jump=True).status == "ok"


def test_every_form_of_time_is_exact_alone_and_in_arrays(client):
    noon_ns = 1709294400 * 10**9  # date -u -d '2024-03-01 12:00' +%s
    for place, (time, ns) in enumerate([
        (-1.25, -1_250_000_000), (1e-9, 1), (np.int32(7), 7 * 10**9),
        (1700000000.001, 1700000000_001000000),
        (timedelta(days=1), 86400 * 10**9), (np.timedelta64(3, "ms"), 3_000_000),
        (date(2024, 3, 1), noon_ns - 43200 * 10**9), (datetime(2024, 3, 1, 12), noon_ns),
        (datetime(2024, 3, 1, 13, tzinfo=timezone(timedelta(hours=1))), noon_ns),
        ("2024-03-01", noon_ns - 43200 * 10**9), ("2024-03-01T12:00Z", noon_ns),
        ("2024-03-01 13:00:00.250+01:00", noon_ns + 250_000_000),
        (np.datetime64("2024-03-01T12:00:00.000000001"), noon_ns + 1),
    ]):
        session = client.open(f"s{place}", "level")
        assert session.push(value=1, time=time).time_ns == ns
        assert session.feed([1], time=[time])[0].time_ns == ns
    assert session.history()[0].time == datetime(2024, 3, 1, 12, tzinfo=timezone.utc)


def test_a_sample_without_a_time_is_stamped(client):
    before = datetime.now(timezone.utc) - timedelta(seconds=1)
    assert before < client.open("s", "level").push(value=1).time <= datetime.now(timezone.utc)


def test_the_channel_follows_from_the_names(client):
    session = client.open("s", TWO_CHANNELS)
    assert session.push(u=2, time=1).a == pytest.approx(1)
    row = session.push(v=4, time=2)
    assert (row.channel, row.b) == ("second", pytest.approx(8 / 5))
    assert session.feed([[1, 3]], channel="second")[0].channel == "second"
    with pytest.raises(errors.BadShape, match="`channel` must say .* 'first' takes 'u'"):
        session.push(u=1, v=1)
    with pytest.raises(errors.BadShape, match="row 1 has a value for 'u', which its channel"):
        session.feed({"u": [1, 1]}, channel=["first", "second"])


def test_long_arrays_are_cut_into_batches_without_a_seam(client):
    values = np.random.default_rng(1).normal(size=70_000)
    values[60_000] = math.inf
    with pytest.warns(errors.RefusedWarning, match="1 of 70000 .* row 60000: 'z' is infinite"):
        rows = client.open("s", WALK).feed(values)
    means, variances = walk(values[:60_000])
    assert np.allclose(rows["x"][:60_000], means, rtol=0, atol=1e-12)
    assert np.allclose(rows["x_sd"][:60_000] ** 2, variances, rtol=0, atol=1e-12)
    assert np.array_equal(rows["time"], np.arange(1, 70_001))
    assert "infinite" in rows[60_000].reason


def test_wide_replies_stay_within_the_servers_limit(client):
    model = {"state": {f"x{i}": {"var": 1} for i in range(64)},
             "channels": {"main": {"measures": {"z": "x0"}, "R": 1}}}
    rows = client.open("s", model, covariance=True).feed(np.zeros(1100))  # 36 MB of covariances
    assert rows["cov_x0_x0"] == pytest.approx(1 / np.arange(2, 1102))


def test_an_alarm_keeps_its_row_across_batches(client):
    values = np.random.default_rng(2).normal(size=9100)
    values[9000:] += 100
    rows = client.open("s", "level", params={"q": 0}).feed(values)
    assert any(9000 <= row < 9020 and rows[row].alarm for row in rows.alarms)


def test_masked_and_absent_values_are_missing_and_no_rows_are_fine(client):
    session = client.open("s", WALK)
    for values in (np.ma.array([1, 9], mask=[0, 1]), [1, None]):
        assert session.feed(values)["status"].tolist() == ["ok", "predicted"]
    assert session.feed([], time=[])["x"].shape == session.feed([])["x"].shape == (0,)


def test_bad_input_names_its_cause_and_sends_nothing(client):
    session = client.open("s", "pairs")
    two = {"x": [1, 2], "y": [1, 2]}
    for call, cause in [
        (lambda: session.push(x=1, Y=2), "does not take 'Y'; it takes 'y', 'x'"),
        (lambda: session.push(x=1, y="2"), "'y' must be a number"),
        (lambda: session.push(1.5), r"name the values, as in push\(y="),
        (lambda: session.push(x=1, channel="gps"), "no channel 'gps'; it has 'main'"),
        (lambda: session.push(x=1, time="noon"), "a time is a number of seconds or a datetime"),
        (lambda: session.push(x=1, time=1.7e12), "a time must be within"),
        (lambda: session.push(x=1, time=np.datetime64("2500")), "a time must be within"),
        (lambda: session.feed([1, 2, 3]), r"each of 'y', 'x', but its shape is \(3,\)"),
        (lambda: session.feed({"x": [1], "Y": [1]}), "no column for 'y'.* no use for 'Y'"),
        (lambda: session.feed({"x": [1], "y": [1, 2]}), "'x' has 1, 'y' has 2"),
        (lambda: session.feed({"x": [1], "y": ["a"]}), "'y' must hold numbers"),
        (lambda: session.feed({"x": 1, "y": 1}), "one number for each sample"),
        (lambda: session.feed(two, time=[1]), "each of 2 samples"),
        (lambda: session.feed(two, time=[1, math.nan]), "time of row 1 is missing"),
        (lambda: session.feed(two, time=[1, 1.7e12]), "a time must be within"),
        (lambda: session.feed([[1, 1]] * 3, time=[3, 2, 1]), "newest first"),
        (lambda: session.push(x=1, time="2024-13-01"), "month"),
        (lambda: session.forecast(1, every="1d"), "`every` is a number of seconds or a timedelta"),
        (lambda: session.feed(two, time="when"), "no column 'when'"),
    ]:
        with pytest.raises((TypeError, ValueError), match=cause):
            call()
    assert (session.sequence, session.show().samples) == (0, 0)


def test_a_slow_filter_gets_about_a_seconds_work_in_each_push(daemon, client):
    session = client.open("s", WALK, filter="{type: particle, count: 100000}")
    count = 2 * session.model.samples_per_second + 1
    with Wire(daemon) as wire:
        before = wire.stats()["requests_total"]
        assert len(session.feed(np.zeros(count), time=np.arange(count))) == count
        assert wire.stats()["requests_total"] - before == 3 + 1  # and the question itself
