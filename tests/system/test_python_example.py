"""client/examples/pairs.py, run as a user would."""
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from daemon import PATIENCE_S
from python_client import EXAMPLES, environment


def pairs(daemon, *words):
    return subprocess.run([sys.executable, EXAMPLES / "pairs.py", *words], env=environment(daemon),
                          capture_output=True, text=True, timeout=PATIENCE_S)


def hedge_ratio(done):
    assert done.returncode == 0, done.stderr
    return tuple(map(float, re.search(r"Hedge ratio (\S+) \+- (\S+);", done.stdout).groups()))


def test_simulated_prices_are_labelled_and_their_ratio_is_found(daemon):
    done = pairs(daemon)
    beta, sd = hedge_ratio(done)
    # The truth starts at 1.5 and wanders with a deviation of 0.001 sqrt(500) = 0.022.
    assert abs(beta - 1.5) < 3 * (0.022 + sd) < 0.2
    assert done.stdout.startswith("These prices are simulated")
    assert "buy the spread" in done.stdout and daemon.rows("list") == []


def test_prices_come_from_a_file(daemon):
    x = np.linspace(10, 90, 100)
    y = 2 * x + np.random.default_rng(4).normal(0, 0.01, 100)
    prices = pd.DataFrame({"A": x, "B": y}, pd.date_range("2024-01-01", periods=100))
    done = pairs(daemon, daemon.file(prices[::-1].to_csv(), ".csv"), "--x", "A", "--y", "B")
    assert hedge_ratio(done)[0] == pytest.approx(2, abs=0.01)
