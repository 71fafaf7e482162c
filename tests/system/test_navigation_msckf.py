"""The msckf preset, on a simulated flight and on a real one."""
import numpy as np
import pandas as pd

from journeys import rotation
from mapping import (LONG, assert_chi_square, assert_survives_restarts, leading_covariance, merge,
                     nees, position_error, push, replay, settings, variations)

IMU_HZ, FRAME_EVERY = 100, 10
NOISES = ["accel_noise", "gyro_noise", "accel_drift", "gyro_drift", "accel_bias", "gyro_bias",
          "feature_noise", "tilt0_sd", "velocity0_sd"]

# The camera sits 10 cm ahead of the IMU and looks forward, with its x to the right.
CAMERA = np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]])
LEVER = np.array([0.1, 0, 0])
MODEL = """
preset: msckf
params: {camera_position: [0.1, 0, 0], camera_attitude: [0.5, -0.5, 0.5, -0.5],
         feature_noise: 0.002, gyro_bias: 0.01, accel_bias: 0.05, tilt0_sd: 0.01}
filter: {type: msckf, window: 10}
"""


def fly(time, rest, tilt):
    """Position and attitude, in a smooth weave that starts after `rest` seconds."""
    moving = np.maximum(time - rest, 0)
    s = moving - np.tanh(moving)
    position = [1.5, 1.5, 0.5] * np.sin(np.outer(s, [0.8, 1.1, 1.7]))
    return position, (rotation(2, 0.8 * np.sin(0.5 * s)) @ rotation(1, tilt[1] + 0.2 * np.sin(s))
                      @ rotation(0, tilt[0] + 0.3 * np.sin(1.3 * s)))


def imu_readings(random, time, path):
    """Central differences of the path at the middle of each step, with biases and noise."""
    h = 1e-3
    (before, turned_before), (at, attitude), (after, turned_after) = (
        path(time - 0.5 / IMU_HZ + offset) for offset in (-h, 0, h))
    force = np.einsum("nji,nj->ni", attitude, (after - 2 * at + before) / h**2 + [0, 0, 9.81])
    spin = np.einsum("nji,njk->nik", attitude, (turned_after - turned_before) / (2 * h))

    def errors(bias, drift, density):
        walk = np.cumsum(random.normal(0, drift / np.sqrt(IMU_HZ), force.shape), axis=0)
        return random.normal(random.normal(0, bias, 3) + walk, density * np.sqrt(IMU_HZ))

    readings = np.hstack([force + errors(0.05, 0.003, 0.004),
                          spin[:, [2, 0, 1], [1, 2, 0]] + errors(0.01, 2e-5, 0.0004)])
    return {"time": time, **dict(zip(["ax", "ay", "az", "gx", "gy", "gz"], readings.T))}


def features(random, time, path, count):
    """The images of points that lie 5 to 8 m from the start."""
    points = random.normal(size=(count, 3))
    points *= random.uniform(5, 8, (count, 1)) / np.linalg.norm(points, axis=1, keepdims=True)
    position, attitude = path(time)
    seen = (np.einsum("nji,npj->npi", attitude, points - position[:, None]) - LEVER) @ CAMERA
    frame, point = np.nonzero(abs(seen[..., :2]).max(axis=2) < 0.7 * seen[..., 2])
    image = random.normal(seen[frame, point, :2] / seen[frame, point, 2:], 0.002)
    return {"time": time[frame], "id": point, "u": image[:, 0], "v": image[:, 1]}


def simulate(seed, seconds=12, rest=0, points=150):
    """Samples, the true positions and the last true attitude, with the noises that MODEL states."""
    random = np.random.RandomState(seed)
    time = np.arange(seconds * IMU_HZ + 2) / IMU_HZ
    tilt = random.normal(0, 0.01, 2)

    def path(at):
        return fly(at, rest, tilt)

    samples = merge(imu=imu_readings(random, time, path),
                    feature=features(random, time[::FRAME_EVERY], path, points))
    position, attitude = path(time)
    return samples, pd.DataFrame({"time": time, **dict(zip("xyz", position.T))}), attitude[-1]


def pose_error(shown, truth, attitude):
    """The offset from the estimate to the truth: position, then a small turn in the world."""
    w, *axis = shown.means[3:7]
    skew = np.cross(np.eye(3), axis)
    turn = attitude @ (np.eye(3) + 2 * w * skew + 2 * skew @ skew).T
    return np.append(truth[list("xyz")].to_numpy()[-1] - shown.means[:3],
                     (turn - turn.T)[[2, 0, 1], [1, 2, 0]] / 2)


def feature_health(shown):
    return next(channel for channel in shown.health.channels if channel.name == "feature")


def test_the_pose_is_accurate_and_its_covariance_honest(wire):
    runs, total, errors, nis = 60 if LONG else 15, 0, [], []
    for seed in range(runs):
        samples, truth, attitude = simulate(seed)
        rows, shown = replay(wire, MODEL, samples)
        errors.append(position_error(rows, truth, "xyz"))
        total += nees(pose_error(shown, truth, attitude), leading_covariance(shown, 6))
        nis.append(feature_health(shown).nis)

    rows, _ = replay(wire, MODEL, samples[samples["channel"] == "imu"])
    unaided = position_error(rows, truth, "xyz")
    print(f"error {np.mean(errors):.3f} m, unaided {unaided:.1f} m, NEES {total / 6 / runs:.2f}")
    assert np.mean(errors) < unaided / 20
    assert_chi_square(total, 6 * runs)
    # Some 2,500 tracks make the mean good to 2%. Health expects each sample to be trimmed by the
    # gate, which would take off 5%, but this gate judges whole tracks.
    assert abs(np.mean(nis) - 1) < 0.1


def test_features_teach_nothing_of_the_heading(wire):
    """With first estimates its variance can only grow from the prior's."""
    model = MODEL + "state: {q: {var: [tilt0_sd^2, tilt0_sd^2, 0.01]}}"
    _, shown = replay(wire, model, simulate(0)[0], velocity0_sd=1)
    assert leading_covariance(shown, 6)[5, 5] > 0.01 * 0.999


def test_standing_still_holds_position_and_heading(wire):
    """Features that are taken to be far away leave the position to the zero-velocity update."""
    samples, truth, attitude = simulate(0, seconds=20, rest=20)
    _, shown = replay(wire, MODEL, samples, filter="{type: msckf, depth: 1e6}")
    _, drifted = replay(wire, MODEL, samples, filter="{type: msckf, depth: 1e6, still_shift: 0}")

    error = pose_error(shown, truth, attitude)
    assert np.linalg.norm(error[:3]) < 0.02 and abs(error[5]) < 0.005
    assert np.linalg.norm(pose_error(drifted, truth, attitude)[:3]) > 0.5


def test_tracks_that_slide_are_outliers(wire):
    samples, truth, attitude = simulate(1, rest=1)
    slides = samples["id"] % 5 == 0
    samples.loc[slides, "u"] += 0.05 * np.sin(9 * samples["time"][slides])
    rows, shown = replay(wire, MODEL, samples)

    # One sample in ten carries a verdict, and the gate stops 1% of good tracks.
    outliers = rows["status"] == "outlier"
    assert outliers[slides].mean() > 0.07 and outliers[samples["id"] % 5 > 0].mean() < 0.005
    # The 99.9% point for six axes.
    assert nees(pose_error(shown, truth, attitude), leading_covariance(shown, 6)) < 22.5


def test_hundreds_of_features_a_frame_sharpen_the_estimate(wire):
    """Their rows overflow the stack, so it is compressed several times a frame."""
    samples, truth, attitude = simulate(2, seconds=5, points=3000)
    _, many = replay(wire, MODEL, samples)
    _, few = replay(wire, MODEL, samples[~(samples["id"] >= 150)])
    assert many.deviations[0] < few.deviations[0] / 1.5
    assert nees(pose_error(many, truth, attitude), leading_covariance(many, 6)) < 22.5


def test_features_that_make_no_sense_are_invalid(wire):
    wire.open("s", "msckf", filter="{type: msckf, tracks: 2}")
    rows = [(0.5, 0, 0), (np.nan, 0, 0), (1, 320, 240), (1, 0, np.nan), (1, 0, 0), (1, 0, 0),
            (2, 0, 0), (3, 0, 0)]
    samples = pd.DataFrame(rows, columns=["id", "u", "v"]).assign(time=0, channel="feature")
    assert list(push(wire, "s", samples)["status"]) == ["invalid"] * 4 + ["ok", "invalid"] * 2


def test_restarts_change_no_bit(daemon):
    assert_survives_restarts(daemon, MODEL, simulate(0, seconds=6, rest=1)[0])


def test_no_noise_setting_halved_or_doubled_loses_the_real_drone(wire, recordings):
    samples = pd.read_csv(recordings / "vio/samples.csv.gz")
    truth = pd.read_csv(recordings / "vio/truth.csv")
    model = settings("vio.yaml")
    assert position_error(replay(wire, model, samples)[0], truth, "xyz") < 0.08

    # The IMU alone is off by 16 m, and a filter that is lost does no better.
    for change in variations(wire, model, NOISES if LONG else ["feature_noise"]):
        assert position_error(replay(wire, model, samples, **change)[0], truth, "xyz") < 0.2, change
