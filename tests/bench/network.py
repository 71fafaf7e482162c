"""The daemon over loopback, beside Redis, and kalmanctl beside pandas. The data is simulated."""
import functools
import json
import math
import struct
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.structural import UnobservedComponents

from measuring import HERE, Figure, check_agreement, medians
from servers import kalmand, redis

SCRIPT = (HERE / "peers/cv1d.lua").read_text()


def ours_under(folder: Path, pushes: int, **how: object) -> Callable[[], list[float]]:
    def run() -> list[float]:
        with kalmand(folder) as daemon:
            return daemon.load(pushes, **how)  # type: ignore[arg-type]
    return run


def check_lua_filter(folder: Path) -> None:
    with kalmand(folder) as daemon, redis(folder, "always") as peer:
        daemon.load(1, sessions=1, connections=1, batch=64)
        shown = json.loads(daemon.ctl("show", "s0", "--format", "json"))
        replies = [peer.call("eval", SCRIPT, 1, "s", 1, math.sin(k * k)) for k in range(64)]
    ours = [*shown["state"].values(), *(math.sqrt(shown["covariance"][i][i]) for i in range(2))]
    check_agreement("batched", ours, list(struct.unpack("<8d", replies[-1])[:4]), 1e-9)


def throughput(name: str, ours: list[float], theirs: list[float], peer: str) -> Figure:
    return Figure(name, "ns", 1e9 / ours[0], 1e9 / theirs[0],
                  f"{ours[0]:,.0f} a second, p99 {ours[2] / 1000:.1f} ms; "
                  f"{peer} {theirs[0]:,.0f}, p99 {theirs[2] / 1000:.1f} ms")


def batched(folder: Path) -> Iterator[Figure]:
    def run_peer() -> list[float]:
        with redis(folder, "always") as peer:
            digest = peer.call("script", "load", SCRIPT).decode()
            return peer.load(400000, 50, 64, "evalsha", digest, 1, "s:__rand_int__", 1, 0.5)

    check_lua_filter(folder)
    ours, theirs = medians(ours_under(folder, 100000, batch=64), run_peer, repeats=3)
    yield throughput("batched", ours, theirs, "Redis with Lua")


def increments(folder: Path, fsync: str, count: int, connections: int, depth: int) -> list[float]:
    with redis(folder, fsync) as peer:
        return peer.load(count, connections, depth, "incr", "s:__rand_int__")


def pipelined(folder: Path) -> Iterator[Figure]:
    ours, theirs = medians(ours_under(folder, 1500000, depth=64),
                           lambda: increments(folder, "always", 1500000, 50, 64), repeats=3)
    yield throughput("pipelined", ours, theirs, "Redis INCR")


def round_trip(folder: Path, name: str, reply: str, fsync: str, count: int) -> Iterator[Figure]:
    ours, theirs = medians(ours_under(folder, count, sessions=1, connections=1, reply=reply),
                           lambda: increments(folder, fsync, count, 1, 1), repeats=3)
    yield Figure(name, "µs", ours[1], theirs[1],
                 f"p99 {ours[2]:.0f}; Redis INCR, fsync {fsync}, p99 {theirs[2]:.0f}")


def uneven(folder: Path) -> Iterator[Figure]:
    ours, = medians(ours_under(folder, 30000, model="cv2d", batch=64, spacing="uneven"), repeats=3)
    yield Figure("uneven", "ns", 1e9 / ours[0],
                 note=f"cv2d, as batched: {ours[0]:,.0f} a second, p99 {ours[2] / 1000:.1f} ms")


def pandas_feed(source: Path, target: Path) -> None:
    frame = pd.read_csv(source)
    model = UnobservedComponents(frame["value"].to_numpy(), "llevel", use_exact_diffuse=True)
    result = model.filter([1, 0.05], return_ssm=True)
    z = result.standardized_forecasts_error[0]
    pd.DataFrame({"time": frame["time"], "channel": "main", "status": "ok",
                  "level": result.filtered_state[0],
                  "level_sd": np.sqrt(result.filtered_state_cov[0, 0]),
                  "value_innov": result.forecasts_error[0], "value_z": z, "nis": z * z,
                  "loglik": result.llf_obs}).to_csv(target, index=False)


def csv(folder: Path) -> Iterator[Figure]:
    source, target = folder / "in.csv", folder / "out.csv"
    random = np.random.default_rng(1)
    values = np.cumsum(random.normal(0, 0.05**0.5, 10**6)) + random.normal(size=10**6)
    pd.DataFrame({"time": np.arange(10**6), "value": values.round(4)}).to_csv(source, index=False)

    def timed(work: Callable[[], object]) -> list[float]:
        start = time.monotonic()
        work()
        seconds = time.monotonic() - start
        return [seconds, *map(float, target.read_bytes().rsplit(b"\n", 2)[1].split(b",")[3:])]

    def run_ours() -> list[float]:
        with kalmand(folder) as daemon, target.open("w") as out:
            feed = daemon.command("feed", "s", source, "--model", "level")
            return timed(lambda: subprocess.run(feed, stdout=out, stderr=subprocess.DEVNULL,
                                                check=True))

    ours, theirs = medians(run_ours, lambda: timed(lambda: pandas_feed(source, target)), repeats=3)
    check_agreement("csv", ours[1:], theirs[1:], 1e-7)
    yield Figure("csv", "s", ours[0], theirs[0], "pandas and statsmodels")


BENCHMARKS: dict[str, Callable[[Path], Iterator[Figure]]] = {
    "batched": batched,
    "pipelined": pipelined,
    "round_trip": functools.partial(round_trip, name="round_trip", reply="durable", fsync="always",
                                    count=5000),
    "early_round_trip": functools.partial(round_trip, name="early_round_trip", reply="early",
                                          fsync="everysec", count=30000),
    "csv": csv,
    "uneven": uneven,
}
