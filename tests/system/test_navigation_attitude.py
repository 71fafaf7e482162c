"""The attitude preset on simulated tumbling, and on two trials with optical truth."""
import numpy as np
import pytest
from numpy.testing import assert_allclose

from journeys import (LONG, SETTINGS, assert_restarts_exactly, body_rates, by_axis,
                      halved_and_doubled, into_body, long_only, part, read_columns, rotations,
                      travel, turn_vectors)
from simulated import assert_honest, rms

MODEL = (SETTINGS / "attitude.yaml").read_text()
BIAS = [0.01, -0.008, 0.012]
NOISES = ["gyro_noise", "accel_noise", "mag_noise", "gyro_scale", "gyro_drift", "gyro_bias",
          "accel_motion", "mag_motion", "mag_disturbance", "mag_drift"]


def tumble(time, size=1):
    return rotations(size * np.sin(0.5 * time), size * 0.8 * np.sin(0.31 * time + 1),
                     2.5 + np.sin(0.2 * time))


def sense(time, truth, seed=1, dip=60, unit=50, disturbance=0):
    """Readings with the preset's own noises."""
    random = np.random.RandomState(seed)

    def noise(density):
        return random.normal(0, density / np.sqrt(time[1]), (len(time), 3))

    field = np.array([0, np.cos(np.radians(dip)), -np.sin(np.radians(dip))]) + disturbance
    rates = body_rates(time, truth)
    turning = np.linalg.norm(rates, axis=1, keepdims=True)
    return {"time": time, **by_axis("g", rates + BIAS + noise(np.hypot(1e-3, 3e-4 * turning))),
            **by_axis("a", into_body(truth, [0, 0, 9.81]) + noise(0.02)),
            **by_axis("m", unit * (into_body(truth, field)
                                   + noise(np.hypot(0.01, 0.004 * turning))))}


def errors(out, truth):
    """Degrees about east, north and up."""
    estimate = rotations(out["roll"], out["pitch"], out["yaw"])
    return np.degrees(turn_vectors(estimate @ truth.transpose(0, 2, 1)))


@pytest.mark.parametrize("hertz, dip, unit", [(10, 60, 50), (100, -70, 5e-5), (400, 0, 5e4)])
def test_attitude_tracks_at_any_rate_latitude_and_unit(wire, hertz, dip, unit):
    time = np.arange(30 * hertz) / hertz
    truth = tumble(time)
    out = travel(wire, "attitude", sense(time, truth, dip=dip, unit=unit))
    east, north, up = errors(out, truth)[time > 15].T
    assert rms(np.hypot(east, north)) < 0.3 and rms(up) < 2
    assert_honest(out, **dict(zip(("bgx", "bgy", "bgz"), BIAS)))
    assert out["verdict"] == "healthy"


def test_attitude_knows_how_wrong_it_is(wire):
    time = np.arange(1000) / 25
    truth = tumble(time)
    scores = []
    for seed in range(10):
        out = travel(wire, "attitude", sense(time, truth, seed))
        east, north, up = np.radians(errors(out, truth)).T
        scores.append([(out["pitch"] + np.arcsin(truth[:, 2, 0])) / out["pitch_sd"],
                       up / out["yaw_sd"]])
    # The simulated gyro's bias and the field do not drift, so the filter may be cautious.
    for score in np.swapaxes(scores, 0, 1):
        assert 0.5 < rms(score[:, time > 10]) < 1.5


@pytest.mark.parametrize("size", [0, 1])
@pytest.mark.parametrize("push", [[0.5, 0, 0], [0, 0.5, 1], [30, -20, 10]])
def test_a_magnet_cannot_tilt_it(wire, push, size):
    time = np.arange(2000) / 50
    truth = tumble(time, size)
    disturbance = np.outer(time > 15, push)
    clean, disturbed = (travel(wire, "attitude", sense(time, truth, disturbance=each), False)
                        for each in (0, disturbance))
    assert np.any(clean["yaw"] != disturbed["yaw"])
    for angle in ("roll", "pitch"):
        assert_allclose(disturbed[angle], clean[angle], rtol=0, atol=1e-9)  # rounding


def test_a_passing_magnet_hardly_turns_it(wire):
    """A compass would swing by 45 degrees."""
    time = np.arange(2500) / 50
    truth = tumble(time)
    disturbance = np.outer((time > 35) & (time < 45), [0.5, 0, 0])
    out = travel(wire, "attitude", sense(time, truth, disturbance=disturbance), False)
    assert np.max(np.abs(errors(out, truth)[time > 30, 2])) < 5


def test_a_slow_magnetometer_that_starts_late_sets_the_heading(wire):
    time = np.arange(1000) / 50
    truth = tumble(time)
    samples = sense(time, truth)
    for axis in "xyz":
        samples["m" + axis][(time < 2) | (np.arange(1000) % 5 > 0)] = np.nan
    out = travel(wire, "attitude", samples, False)
    assert set(out["status"]) == {"ok"} and rms(errors(out, truth)[time > 10, 2]) < 3


def test_a_level_vehicle_that_never_rests_keeps_its_heading(wire):
    """Only the magnetometer shows the bias about the vertical, which is 41 degrees a minute."""
    time = np.arange(3000) / 25
    truth = rotations(0, 0, 0.1 * time)
    out = travel(wire, "attitude", sense(time, truth), False)
    assert rms(errors(out, truth)[time > 30, 2]) < 1


def test_rest_stops_the_drift_without_a_magnetometer(wire):
    time = np.arange(2000) / 50
    truth = rotations(0.4, 0, 0 * time)
    samples = {name: values for name, values in sense(time, truth).items() if name[0] != "m"}
    yaw = travel(wire, "attitude", samples, False)["yaw"]
    assert abs(np.degrees(yaw[-1] - yaw[500])) < 0.5  # the bias alone would turn it by 14


def test_attitude_restarts_exactly(daemon):
    time = np.arange(300) / 50
    samples = sense(time, tumble(np.maximum(time, 4)))
    assert_restarts_exactly(daemon, "attitude", samples, 50, 150)


def degrees_off(wire, trial, **settings):
    samples = {name: values for name, values in trial.items() if name == "time" or len(name) == 2}
    out = travel(wire, MODEL, samples, False, **settings)
    truth = np.array([trial["true_q" + letter] for letter in "wxyz"])
    agreement = np.abs(np.sum(truth * [out["q" + letter] for letter in "wxyz"], axis=0))
    cosines = np.minimum(agreement / np.linalg.norm(truth, axis=0), 1)
    return np.degrees(rms(2 * np.arccos(cosines[trial["movement"] == 1])))


@long_only
@pytest.mark.parametrize("name, limit", [("slow", 1.38), ("fast", 1.75)])
def test_attitude_beats_vqf_on_a_real_imu(wire, recordings, name, limit):
    error = degrees_off(wire, read_columns(recordings / f"attitude/{name}.csv.gz"))
    print(f"{error:.2f} degrees")
    assert error < limit


@pytest.mark.parametrize("name", ["fast", "slow"] if LONG else ["fast"])
def test_attitude_holds_at_half_or_twice_any_noise(wire, recordings, name):
    """Within 3 degrees, where Madgwick's filter has 5 on the fast trial."""
    trial = read_columns(recordings / f"attitude/{name}.csv.gz", None if LONG else 10_000)
    trial = trial if LONG else part(trial, slice(6500, None))
    for settings in halved_and_doubled(wire, MODEL, NOISES if LONG else NOISES[:3]):
        error = degrees_off(wire, trial, **settings)
        print(settings, f"{error:.2f} degrees")
        assert error < 3, settings
