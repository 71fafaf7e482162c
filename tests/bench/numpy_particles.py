"""The ctrv preset as a bootstrap particle filter in vectorised NumPy."""
import time

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
NOISE = [np.array([0.25, 0.25]), np.array([0.25, 0.001, 0.1])]


def wrap(angles: Array) -> Array:
    return (angles + np.pi) % (2 * np.pi) - np.pi


def predict(cloud: Array, dt: float, random: np.random.Generator) -> None:
    x, y, speed, heading, turn_rate = cloud
    push, steer = random.normal(size=(2, len(x))) * np.sqrt([[0.5 * dt], [0.02 * dt]])
    half_turn = turn_rate * (dt / 2)
    chord = (speed + push / 2) * dt * np.sinc(half_turn / np.pi)

    x += chord * np.cos(heading + half_turn)
    y += chord * np.sin(heading + half_turn)
    speed += push
    heading += (turn_rate + steer / 2) * dt
    turn_rate += steer


def residuals(cloud: Array, channel: int, z: Array) -> Array:
    x, y, speed, heading, _ = cloud
    if channel == 0:
        return np.array([z[0] - x, z[1] - y])
    rho = np.sqrt(x * x + y * y)
    rate = speed * (x * np.cos(heading) + y * np.sin(heading)) / rho
    return np.array([z[0] - rho, wrap(z[1] - np.arctan2(y, x)), z[2] - rate])


def moments(points: Array, weights: Array) -> tuple[Array, Array]:
    mean = points @ weights
    centred = points - mean[:, None]
    return mean, (centred * weights) @ centred.T


def run_particles(rows: Array, count: int) -> list[float]:
    """Nanoseconds a step, the sum of NIS and the last mean, as bench_step prints them."""
    random = np.random.default_rng(1)
    start = time.thread_time_ns()
    cloud = random.normal(size=(5, count)) * np.sqrt([0.25, 0.25, 100.0, 1.0, 0.1])[:, None]
    cloud[:2] += rows[0, 2:4, None]
    weights = np.full(count, 1 / count)
    nis = 0.0

    for row in rows[1:]:
        channel = int(row[1])
        predict(cloud, row[0], random)
        errors = residuals(cloud, channel, row[2:])
        y, spread = moments(errors, weights)
        nis += float(y @ np.linalg.solve(spread + np.diag(NOISE[channel]), y))

        exponents = (-0.5 / NOISE[channel]) @ (errors * errors)
        weights *= np.exp(exponents - exponents.max())
        weights /= weights.sum()
        mean, _ = moments(cloud, weights)

        if 1 / (weights @ weights) < count / 2:
            picks = (random.random() + np.arange(count)) / count
            cloud = cloud[:, np.searchsorted(np.cumsum(weights), picks).clip(max=count - 1)]
            weights = np.full(count, 1 / count)

    mean[3] = wrap(mean[3:4])[0]
    return [(time.thread_time_ns() - start) / len(rows), nis, *mean]
