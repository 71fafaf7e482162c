"""What the tests of slam and msckf share: tables of samples, recordings, and judging errors."""
import os

import numpy as np
import pandas as pd

from daemon import ROOT
from wire import Wire, column, statuses

LONG = bool(os.environ.get("LONG_TESTS"))


def settings(name):
    return (ROOT / "tests/recordings" / name).read_text()


def merge(**channels):
    """One table, in order of time, from the columns of each channel."""
    tables = [pd.DataFrame(columns).assign(channel=name) for name, columns in channels.items()]
    return pd.concat(tables).sort_values("time", kind="stable", ignore_index=True)


def push(wire, session, samples):
    """Sends a table with the columns time and channel. Returns the means and each status."""
    model = wire.call("open", session=session).model
    channels = [channel.name for channel in model.channels]
    values = samples.drop(columns=["time", "channel"])
    estimates = wire.push(session, samples["time"], values.to_numpy(), columns=list(values),
                          channels=[channels.index(name) for name in samples["channel"]],
                          detail={"means": True}).estimates
    names = [quantity.name for quantity in model.quantities]
    return pd.DataFrame(column(estimates, "means"), columns=names).assign(
        time=samples["time"].to_numpy(), status=statuses(estimates))


def replay(wire, model, samples, **params):
    """The rows of a new session, and what `show` says of it at the end."""
    session = f"replay{next(wire.ids)}"
    wire.open(session, model, **params)
    return push(wire, session, samples), wire.show(session)


def position_error(rows, truth, axes):
    """RMS distance from each true position to the latest estimate before it."""
    paired = pd.merge_asof(truth, rows, on="time", suffixes=("_true", ""))
    return np.sqrt(sum((paired[axis] - paired[axis + "_true"]) ** 2 for axis in axes).mean())


def variations(wire, model, names):
    """Each of these params halved, and doubled."""
    params = {param.name: param.values[0] for param in wire.open("nominal", model).model.params}
    return [{name: params[name] * factor} for name in names for factor in (0.5, 2)]


def nees(error, covariance):
    return error @ np.linalg.solve(covariance, error)


def leading_covariance(shown, count):
    axes = len(shown.model.axes)
    return np.reshape(shown.covariance, (axes, axes))[:count, :count]


def assert_chi_square(total, dof):
    """Within the central 99.9% of its law, by Wilson and Hilferty's approximation."""
    variance = 2 / (9 * dof)
    z = (np.cbrt(total / dof) - 1 + variance) / np.sqrt(variance)
    assert abs(z) < 3.29, f"NEES is {total / dof:.2f} of what it should be"


def assert_survives_restarts(daemon, model, samples):
    """A stop, a crash and a move to another session, each within a frame, change no bit."""
    with Wire(daemon) as wire:
        expected, shown = replay(wire, model, samples)
        wire.open("broken", model)

    same_time = np.flatnonzero(samples["time"].diff() == 0)
    cuts = [0, *same_time[[len(same_time) // 3, 2 * len(same_time) // 3]], len(samples)]
    parts = []
    for first, end, halt in zip(cuts, cuts[1:], [daemon.stop, daemon.kill, daemon.stop]):
        with Wire(daemon) as wire:
            parts.append(push(wire, "broken", samples[first:end]))
        halt()
        daemon.start()
    pd.testing.assert_frame_equal(pd.concat(parts, ignore_index=True), expected, check_exact=True)

    parcel = daemon.home / "parcel"
    daemon.ctl("export", "broken", parcel)
    daemon.ctl("import", "moved", parcel)
    with Wire(daemon) as wire:
        moved = wire.show("moved")
        history = wire.rows("history", session="broken", detail={"means": True})
    assert (moved.covariance, moved.landmarks) == (shown.covariance, shown.landmarks)
    assert np.array_equal(column(history, "means"), expected.drop(columns=["time", "status"]))
