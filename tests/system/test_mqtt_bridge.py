"""client/examples/mqtt_bridge.py between a real broker and the daemon."""
import json
import queue
import socket
import subprocess
import sys

import paho.mqtt.client as mqtt
import pytest

from daemon import PATIENCE_S, WALK, wait_until
from python_client import EXAMPLES, environment, program, walk

BAD_PAYLOADS = {b"warm": "not JSON", b"\xff\xfe\xfd": "not JSON", b"[" * 9999: "not JSON",
                b"21.4": "not a JSON object", b'{"zz": 1}': "does not take 'zz'",
                b'{"z": "1"}': "'z' must be a number", b'{"z": 1, "time": "noon"}': "a time is",
                b'{"z": 1, "time": 1' + b"0" * 400 + b"}": "a time must be within",
                b'{"z": 1, "channel": "gps"}': "no channel 'gps'"}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture
def broker_port(daemon):
    # Another test may take the port before mosquitto does.
    for _ in range(5):
        port, log = free_port(), daemon.file("", ".log")
        settings = daemon.file(f"listener {port} 127.0.0.1\nallow_anonymous true\n", ".conf")
        with log.open("w") as output:
            broker = subprocess.Popen([program("mosquitto"), "-c", settings], stderr=output)
        try:
            wait_until(lambda: broker.poll() is not None or " running" in log.read_text(),
                       "mosquitto")
            if broker.poll() is None:
                yield port
                return
        finally:
            broker.kill()
            broker.wait()
    pytest.fail(log.read_text())


@pytest.fixture
def bridge_log(daemon, broker_port):
    log = daemon.file("", ".log")
    command = [sys.executable, EXAMPLES / "mqtt_bridge.py", "--port", str(broker_port),
               "--model", daemon.file(WALK, ".yaml")]
    with log.open("w") as output:
        bridge = subprocess.Popen(command, env=environment(daemon), stderr=output)
    try:
        wait_until(lambda: bridge.poll() is not None or "subscribed" in log.read_text(), "bridge")
        assert bridge.poll() is None, log.read_text()
        yield log
        bridge.terminate()
        assert bridge.wait(PATIENCE_S) == 0, log.read_text()
    finally:
        bridge.kill()
        bridge.wait()


class Sensor:
    def __init__(self, port):
        self.inbox = queue.Queue()
        versions = getattr(mqtt, "CallbackAPIVersion", None)
        self.client = mqtt.Client(versions.VERSION2) if versions else mqtt.Client()
        self.client.on_message = lambda client, data, message: self.inbox.put(message)
        self.client.connect("127.0.0.1", port)
        self.client.subscribe("estimates/#", qos=1)
        self.client.loop_start()

    def send(self, name, payload):
        self.client.publish(f"sensors/{name}", payload, qos=1)

    def ask(self, name, **sample):
        self.send(name, json.dumps(sample))
        message = self.inbox.get(timeout=PATIENCE_S)
        assert message.topic == f"estimates/{name}"
        return json.loads(message.payload)


@pytest.fixture
def sensor(broker_port):
    connected = Sensor(broker_port)
    yield connected
    connected.client.disconnect()
    connected.client.loop_stop()


def test_topics_are_sessions_that_outlive_restarts_and_deletion(daemon, bridge_log, sensor):
    means = [sensor.ask("hall/left", z=1, time=1)["x"]]
    assert sensor.ask("roof", z=None, time=1)["nis"] is None
    daemon.kill()
    daemon.start(same_port=True)
    means.append(sensor.ask("hall/left", z=5, time=2)["x"])
    assert means == pytest.approx(walk([1, 5])[0])
    assert [row["name"] for row in daemon.rows("list")] == ["hall/left", "roof"]

    daemon.ctl("delete", "roof")
    assert sensor.ask("roof", z=3, time=1)["x"] == pytest.approx(2)


def test_bad_payloads_are_reported_and_skipped(bridge_log, sensor):
    for payload in BAD_PAYLOADS:
        sensor.send("room", payload)
    assert sensor.ask("room", z=3, time=1)["x"] == pytest.approx(2)

    reports = bridge_log.read_text().splitlines()[1:]
    assert len(reports) == len(BAD_PAYLOADS)
    for line, cause in zip(reports, BAD_PAYLOADS.values()):
        assert line.startswith("'room': skipped: ") and cause in line
