"""Filters sensor readings that arrive over MQTT. Needs paho-mqtt.

A message on sensors/NAME goes to the session NAME, and its estimate to estimates/NAME:

    python3 mqtt_bridge.py --model level &
    mosquitto_pub -t sensors/room -m '{"value": 21.4}'

A message is a JSON object of the model's fields, with null for a missing one. It may also have a
"time", in seconds or ISO 8601, and a "channel".
"""
from __future__ import annotations

import argparse
import json
import math
import queue
import signal
import sys
from typing import Any

import paho.mqtt.client as mqtt

import kalmand

# When this many messages wait for kalmand, the rest wait at the broker.
MOST_WAITING = 10_000


def report(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def parse(payload: bytes) -> dict[str, Any]:
    try:
        sample = json.loads(payload)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"not JSON: {error}") from error
    if not isinstance(sample, dict):
        raise ValueError('not a JSON object such as {"value": 21.4}')
    return sample


def to_json(estimate: kalmand.Estimate) -> str:
    """JSON has no NaN and no infinity, so those become null."""
    row = {name: None if isinstance(value, float) and not math.isfinite(value) else value
           for name, value in estimate.items()}
    return json.dumps({**row, "time": estimate.time_ns / 1e9})


class Bridge:
    def __init__(self, client: kalmand.Client, model: str | None) -> None:
        self.client = client
        self.model = model
        self.sessions: dict[str, kalmand.Session] = {}

    def push(self, name: str, sample: dict[str, Any]) -> kalmand.Estimate:
        time, channel = sample.pop("time", None), sample.pop("channel", None)
        if name in self.sessions:
            try:
                return self.sessions[name].push(sample, time=time, channel=channel)
            except (kalmand.errors.NoSession, kalmand.errors.SequenceGap):
                del self.sessions[name]  # somebody deleted or replaced it
        self.sessions[name] = self.client.open(name, self.model)
        return self.sessions[name].push(sample, time=time, channel=channel)

    def answer(self, name: str, payload: bytes) -> str | None:
        """The estimate as JSON, or None after saying why there is none."""
        try:
            return to_json(self.push(name, parse(payload)))
        except kalmand.errors.Deferred as error:
            report(f"{name!r}: {error}")
        except (kalmand.Error, TypeError, ValueError) as error:
            report(f"{name!r}: skipped: {error}")
        return None


def subscribe(options: argparse.Namespace, inbox: queue.Queue[mqtt.MQTTMessage]) -> mqtt.Client:
    def on_connect(_client: Any, _data: Any, _flags: Any, outcome: Any, *_rest: Any) -> None:
        if outcome == 0:
            broker.subscribe(f"{options.input}/#", qos=1)
        else:
            report(f"the broker refused the connection: {outcome}")

    # paho-mqtt 2 wants to be told which form the callbacks have. These fit both.
    versions = getattr(mqtt, "CallbackAPIVersion", None)
    broker = mqtt.Client(versions.VERSION2) if versions else mqtt.Client()
    broker.on_connect = on_connect
    broker.on_subscribe = lambda *_: report(f"subscribed to {options.input}/#")
    broker.on_message = lambda _client, _data, message: inbox.put(message)
    broker.connect(options.host, options.port)
    broker.loop_start()
    return broker


def serve(bridge: Bridge, options: argparse.Namespace) -> None:
    # A push may wait out an outage, so it must not run on the thread that keeps MQTT alive.
    inbox: queue.Queue[mqtt.MQTTMessage] = queue.Queue(MOST_WAITING)
    broker = subscribe(options, inbox)
    while True:
        message = inbox.get()
        name = message.topic[len(options.input) + 1:]
        # A retained reading is an old one, which comes again with every subscription.
        if not message.retain and (estimate := bridge.answer(name, message.payload)):
            broker.publish(f"{options.output}/{name}", estimate, qos=1)


def read_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--model", help="a preset or a file; without it the sessions must exist")
    parser.add_argument("--host", default="127.0.0.1", help="the broker's")
    parser.add_argument("--port", default=1883, type=int, help="the broker's")
    parser.add_argument("--input", default="sensors", help="the topic above the readings")
    parser.add_argument("--output", default="estimates", help="the topic above the estimates")
    options = parser.parse_args()
    if set("+#") & set(options.input + options.output):
        parser.error("--input and --output are plain topics, without + or #")
    if f"{options.output}/".startswith(f"{options.input}/"):
        parser.error("--output lies under --input, so estimates would come back as readings")
    return options


def main() -> None:
    options = read_options()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with kalmand.connect() as client:
        if options.model:
            client.check(options.model)
        serve(Bridge(client, options.model), options)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        pass
    except (kalmand.Error, OSError, ValueError) as error:
        sys.exit(f"mqtt_bridge: {error}")
