"""client/examples/node, which knows only the schema and docs/protocol.md."""
import json
import subprocess

import pytest

from credentials import make_certificate, make_token
from daemon import PATIENCE_S
from python_client import EXAMPLES, Relay, environment, missing, program


@pytest.fixture
def sensor(daemon):
    if not (EXAMPLES / "node/node_modules/protobufjs").is_dir():
        missing("protobufjs is not installed: npm ci --prefix client/examples/node")

    def run(readings, **variables):
        return subprocess.run([program("node"), EXAMPLES / "node/sensor.js", "room"], text=True,
                              input=readings, env=environment(daemon, **variables),
                              capture_output=True, timeout=PATIENCE_S)
    return run


def rows(done):
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_readings_are_filtered_and_the_session_is_resumed(sensor):
    done = sensor("71\nwarm\n")
    assert 'skipped "warm"' in done.stderr
    first, second = rows(done) + rows(sensor("73\n"))
    # With r = 1 and q = 0.05, the second gain is 1.05 / 2.05.
    assert (first["status"], first["level"], first["level_sd"]) == ("ok", 71, 1)
    assert second["level"] == pytest.approx(71 + 2 * 1.05 / 2.05)


def test_a_reading_whose_reply_was_lost_is_applied_once(daemon, sensor):
    with Relay(daemon) as relay:
        relay.replies_to_pass, relay.replies_to_lose = 1, 1  # an open comes first
        first, second = rows(sensor("71\n73\n", KALMAND_SERVER=relay.address))
    assert (first["status"], first["level"], second["status"]) == ("duplicate", None, "ok")
    assert daemon.json("show", "room")["samples"] == 2


def test_a_token_and_tls_are_used(daemon, sensor):
    certificate, key = make_certificate(daemon.home, "ours")
    token = make_token(daemon.home / "tokens", "write")
    daemon.stop()
    daemon.start("--tls-cert", certificate, "--tls-key", key, "--tokens", daemon.home / "tokens")
    address = f"tls://{daemon.address}"
    trusting = {"KALMAND_SERVER": address, "KALMAND_TLS_CA": str(certificate)}
    assert rows(sensor("71\n", KALMAND_TOKEN=token, **trusting))[0]["level"] == 71
    for variables, cause in ((trusting, "token"), ({"KALMAND_SERVER": address}, "certificate")):
        done = sensor("71\n", **variables)
        assert done.returncode == 1 and cause in done.stderr
