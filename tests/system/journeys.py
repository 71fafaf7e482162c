"""What the tests of the gps, attitude and ins presets share: long runs, rotations and the Earth."""
import csv
import gzip
import itertools
import os

import numpy as np
import pytest

from daemon import ROOT
from wire import Wire, column, joined, pb, same_bits, statuses

SETTINGS = ROOT / "tests" / "recordings"
LONG = bool(os.environ.get("LONG_TESTS"))
long_only = pytest.mark.skipif(not LONG, reason="whole recordings need LONG_TESTS=1")
BATCH = 5000

EQUATOR_M = 6378137.0
POLE_M = 6356752.314245

_names = (f"journey{number}" for number in itertools.count())


def read_columns(path, rows=None):
    """The numeric columns of a recording, and `channel` as 0 for imu and 1 for gps."""
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        names, *lines = itertools.islice(csv.reader(file), rows)
    words = {"": "nan", "imu": 0, "gps": 1}
    return {name: np.array([words.get(cell, cell) for cell in cells], float)
            for name, cells in zip(names, zip(*lines))}


def part(columns, rows):
    return {name: values[rows] for name, values in columns.items()}


def _push(wire, session, columns, deviations=True):
    names = [name for name in columns if name not in ("time", "channel")]
    replies = []
    for start in range(0, len(columns["time"]), BATCH):
        batch = part(columns, slice(start, start + BATCH))
        replies.append(wire.push(
            session, batch["time"].tolist(), np.transpose([batch[name] for name in names]),
            columns=names, channels=[int(index) for index in batch.get("channel", [])],
            detail={"means": True, "deviations": deviations}).estimates)
    return joined(replies)


def travel(wire, model, columns, deviations=True, **settings):
    """Runs a new session. Returns its columns by name, with `status` and the last `verdict`."""
    session = next(_names)
    names = [each.name for each in wire.open(session, model, **settings).model.quantities]
    estimates = _push(wire, session, columns, deviations)
    out = dict(zip(names, column(estimates, "means").T))
    if deviations:
        out |= dict(zip((name + "_sd" for name in names), column(estimates, "deviations").T))
    verdict = pb.Verdict.Name(wire.show(session).session.verdict)
    return out | {"status": np.array(statuses(estimates)),
                  "verdict": verdict.removeprefix("VERDICT_").lower()}


def assert_restarts_exactly(daemon, model, columns, stop, crash):
    """A clean stop before one row, and a crash before a later one, change no bit."""
    with Wire(daemon) as wire:
        for session in ("whole", "cut"):
            wire.open(session, model)
        whole = _push(wire, "whole", columns)
        pieces = [_push(wire, "cut", part(columns, slice(stop)))]
    for end, rows in ((daemon.stop, slice(stop, crash)), (daemon.kill, slice(crash, None))):
        end()
        daemon.start()
        with Wire(daemon) as wire:
            pieces.append(_push(wire, "cut", part(columns, rows)))
    assert same_bits(joined(pieces), whole)


def halved_and_doubled(wire, model, names):
    """Settings that each change one of the model's params."""
    params = {param.name: param.values[0] for param in wire.open(next(_names), model).model.params}
    return [{name: params[name] * factor} for name in names for factor in (0.5, 2)]


def rotation(axis, angle):
    """A matrix for each angle, about one of the three axes."""
    i, j = (axis + 1) % 3, (axis + 2) % 3
    matrices = np.tile(np.eye(3), (len(angle), 1, 1))
    matrices[:, i, i] = matrices[:, j, j] = np.cos(angle)
    matrices[:, j, i], matrices[:, i, j] = np.sin(angle), -np.sin(angle)
    return matrices


def rotations(roll, pitch, yaw):
    """Matrices from the body to the world: about x, then y, then z."""
    roll, pitch, yaw = np.broadcast_arrays(roll, pitch, yaw)
    return rotation(2, yaw) @ rotation(1, pitch) @ rotation(0, roll)


def into_body(matrices, vectors):
    return np.einsum("nji,nj->ni", matrices, np.broadcast_to(vectors, (len(matrices), 3)))


def turn_vectors(matrices):
    """Axis times angle, for turns below half a circle."""
    skew = (matrices - matrices.transpose(0, 2, 1))[:, [2, 0, 1], [1, 2, 0]] / 2
    angle = np.arctan2(np.linalg.norm(skew, axis=1), (np.einsum("nii->n", matrices) - 1) / 2)
    return skew / np.sinc(angle / np.pi)[:, None]


def body_rates(time, matrices):
    """The steady rate that leads to each orientation from the one before."""
    rates = turn_vectors(matrices[:-1].transpose(0, 2, 1) @ matrices[1:]) / np.diff(time)[:, None]
    return np.vstack([rates[0], rates])


def by_axis(prefix, vectors):
    return {prefix + axis: values for axis, values in zip("xyz", vectors.T)}


def local_axes(lat, lon):
    """Matrices whose columns are east, north and up in Earth-fixed axes."""
    return rotations(np.radians(90 - np.atleast_1d(lat)), 0, np.radians(90 + np.atleast_1d(lon)))


def earth_fixed(lat, lon, height=0):
    """By the reduced latitude, which the presets do not use."""
    phi, lam = np.radians(lat), np.radians(lon)
    beta = np.arctan2(POLE_M * np.sin(phi), EQUATOR_M * np.cos(phi))
    across = EQUATOR_M * np.cos(beta) + height * np.cos(phi)
    return np.transpose([across * np.cos(lam), across * np.sin(lam),
                         POLE_M * np.sin(beta) + height * np.sin(phi)])


def geodetic(points):
    """Latitude, longitude and height of Earth-fixed points, by fixed-point iteration."""
    x, y, z = points.T
    lon = np.degrees(np.arctan2(y, x))
    height = 0
    up = np.transpose([x, y, z]) / EQUATOR_M
    for _ in range(5):
        foot = points - np.reshape(height, (-1, 1)) * up
        lat = np.degrees(np.arctan2(foot[:, 2] / POLE_M**2, np.hypot(*foot.T[:2]) / EQUATOR_M**2))
        up = local_axes(lat, lon)[:, :, 2]
        height = np.sum((points - earth_fixed(lat, lon)) * up, axis=1)
    return lat, lon, height


def metres_apart(a, b):
    chords = earth_fixed(a["lat"], a["lon"]) - earth_fixed(b["lat"], b["lon"])
    return np.linalg.norm(chords, axis=-1)
