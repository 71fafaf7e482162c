"""Tracks the hedge ratio of two prices and prints when to trade their spread.

    python3 pairs.py                                  simulated prices
    python3 pairs.py prices.csv --x EWA --y EWC       a file whose first column is the date

It fits the model's noise on the first half and follows the second half one price at a time, as a
live system would. The session is deleted at the end.
"""
from __future__ import annotations

import argparse
import secrets
import sys

import numpy as np
import pandas as pd

import kalmand

POSITIONS = {1: "buy the spread", -1: "sell the spread", 0: "close"}


def simulated_prices(days: int = 500) -> pd.DataFrame:
    """y follows beta x + 5, while beta wanders from 1.5."""
    noise = np.random.default_rng(1).normal(size=(3, days))
    x = 50 * np.exp(np.cumsum(0.01 * noise[0]))
    beta = 1.5 + np.cumsum(0.001 * noise[1])
    return pd.DataFrame({"x": x, "y": beta * x + 5 + 0.3 * noise[2]},
                        index=pd.bdate_range("2023-01-02", periods=days))


def read_prices(path: str, x: str, y: str) -> pd.DataFrame:
    table = pd.read_csv(path, index_col=0, parse_dates=True).sort_index()
    if x not in table or y not in table:
        raise ValueError(f"--x and --y must name columns of {path}: {', '.join(table.columns)}")
    return pd.DataFrame({"x": table[x], "y": table[y]}).dropna()


def tune(pair: kalmand.Session, prices: pd.DataFrame) -> None:
    pair.feed(prices)
    fit = pair.fit("delta", "r", apply=True)
    print(f"Fitted on {len(prices)} days: delta {fit.params['delta']:.3g}, r {fit.params['r']:.3g}")


def follow(pair: kalmand.Session, prices: pd.DataFrame) -> None:
    position = 0
    for day, x, y in prices.itertuples():
        now = pair.push(x=x, y=y, time=day)
        if now.status == "ok" and now.signal != position:
            position = now.signal
            print(f"{day:%Y-%m-%d}  z {now.y_z:+.2f}  beta {now.beta:.3f}  {POSITIONS[position]}")


def track(client: kalmand.Client, prices: pd.DataFrame) -> None:
    pair = client.open(f"pairs-example-{secrets.token_hex(4)}", "pairs", params={"enter": 2})
    try:
        tune(pair, prices.iloc[:len(prices) // 2])
        follow(pair, prices.iloc[len(prices) // 2:])
        last = pair.show()
        print(f"Hedge ratio {last.state['beta']:.3f} +- {last.sd['beta']:.3f}; "
              f"the filter is {last.health.verdict}")
    finally:
        client.delete(pair.name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", nargs="?")
    parser.add_argument("--x", default="x", help="the column of the hedge")
    parser.add_argument("--y", default="y", help="the column that it explains")
    options = parser.parse_args()
    prices = read_prices(options.file, options.x, options.y) if options.file else simulated_prices()
    print(f"Prices from {options.file}" if options.file else "These prices are simulated")
    with kalmand.connect() as client:
        track(client, prices)


if __name__ == "__main__":
    try:
        main()
    except (kalmand.Error, OSError, TypeError, ValueError) as error:
        sys.exit(f"pairs: {error}")
