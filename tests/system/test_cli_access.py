"""kalmanctl, and through it the C library, with tokens and TLS."""
import os
import select
import signal
import socket
import subprocess

import pytest

from credentials import make_token
from daemon import BIN, PATIENCE_S, WALK, Daemon, wait_until
from test_feed_streams import answer, live_feed


@pytest.fixture(autouse=True)
def no_inherited_credentials(monkeypatch):
    for name in "KALMAND_TOKEN", "KALMAND_TOKEN_FILE", "KALMAND_TLS_CA":
        monkeypatch.delenv(name, raising=False)


def make_certificate(folder, name, *flags):
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                    "ec_paramgen_curve:P-256", "-nodes", "-days", "2", "-subj", f"/CN={name}",
                    "-keyout", f"{name}.key", "-out", f"{name}.pem", *flags],
                   cwd=folder, check=True, capture_output=True)


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    """ca.pem signs by-number.pem and by-name.pem; stranger.pem signs nothing."""
    folder = tmp_path_factory.mktemp("certificates")
    for name in "ca", "stranger":
        make_certificate(folder, name)
    for name, host in ("by-number", "IP:127.0.0.1"), ("by-name", "DNS:localhost"):
        make_certificate(folder, name, "-CA", "ca.pem", "-CAkey", "ca.key",
                         "-addext", f"subjectAltName={host}")
    return folder


class Guarded(Daemon):
    """A daemon with tokens and, once it has a certificate, TLS."""

    def __init__(self, home):
        super().__init__(home)
        self.tokens = home / "tokens"
        self.tls = []
        self.host = "127.0.0.1"

    def token(self, role):
        return make_token(self.tokens, role)

    def use_certificate(self, path):
        self.tls = ["--tls-cert", path.with_suffix(".pem"), "--tls-key", path.with_suffix(".key")]
        self.host = "tls://127.0.0.1"

    def start(self, **how):
        super().start("--tokens", self.tokens, *self.tls, **how)

    def command(self, *words):
        address = self.address.replace("127.0.0.1", self.host)
        return [BIN / "kalmanctl", "--server", address, *map(str, words)]


@pytest.fixture
def guarded(tmp_path, monkeypatch):
    """Not started yet. KALMAND_TOKEN is an admin's."""
    server = Guarded(tmp_path)
    monkeypatch.setenv("KALMAND_TOKEN", server.token("admin"))
    yield server
    server.finish()


@pytest.fixture
def encrypted(guarded, certificates, monkeypatch):
    guarded.use_certificate(certificates / "by-number")
    guarded.start()
    monkeypatch.setenv("KALMAND_TLS_CA", str(certificates / "ca.pem"))
    return guarded


def complaint(server, *words, status=1):
    done = server.attempt(*words)
    assert (done.returncode, done.stdout) == (status, ""), done.stderr
    return done.stderr


# ---- Tokens ----

def test_the_option_beats_the_variable_which_beats_its_file(guarded, monkeypatch):
    writer, reader = (guarded.file(guarded.token(role) + "\r\n", "") for role in ("write", "read"))
    guarded.start()
    monkeypatch.setenv("KALMAND_TOKEN_FILE", str(reader))
    assert guarded.attempt("ping").stderr == ""
    guarded.ctl("create", "a", "level")
    assert "admin" in complaint(guarded, "delete", "a", "--token-file", writer)

    monkeypatch.delenv("KALMAND_TOKEN")
    assert [row["name"] for row in guarded.rows("list")] == ["a"]
    assert "write" in complaint(guarded, "create", "b", "level")


@pytest.mark.parametrize("token, cause", [("", "needs a token"), ("not-the-right-one", "know")])
def test_a_missing_or_unknown_token_is_refused(guarded, monkeypatch, token, cause):
    guarded.start()
    monkeypatch.setenv("KALMAND_TOKEN", token)
    said = complaint(guarded, "list")
    assert cause in said and "right-one" not in said


def test_a_daemon_without_tokens_takes_any(daemon, monkeypatch):
    monkeypatch.setenv("KALMAND_TOKEN", "meant-for-another")
    assert daemon.rows("list") == []


def test_a_misplaced_token_is_not_repeated(daemon):
    for words, status, cause in [
        (["--token=SECRET"], 2, "other users can read"),
        (["--token", "SECRET"], 2, "other users can read"),
        (["--token-file", "SECRET"], 1, "No such file"),
        (["--token-file", daemon.home], 1, "Is a directory"),
        (["--token-file", daemon.file("admin SECRET\n", "")], 1, "a token and nothing else"),
        (["--token-file", daemon.file("SECRET\0SECRET", "")], 1, "a token and nothing else"),
        (["--token-file", daemon.file("SECRET" * 1000, "")], 1, "a token and nothing else"),
        (["--token-file", daemon.file("\n", "")], 1, "a token and nothing else"),
    ]:
        said = complaint(daemon, "ping", *words, status=status)
        assert cause in said and "SECRET" not in said


def test_a_stream_ends_once_its_token_is_gone(guarded):
    guarded.start()
    command = guarded.command("feed", guarded.create(WALK), "-", "--format", "json")
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, bufsize=0) as feed:
        answer(feed, "time,z\n1,1\n")
        guarded.stop()
        guarded.tokens.unlink()
        guarded.token("admin")
        guarded.start(same_port=True)
        rows, said = feed.communicate(b"2,2\n", PATIENCE_S)
    assert (feed.returncode, rows) == (1, b"") and b"token" in said


# ---- TLS ----

@pytest.mark.parametrize("certificate, right, wrong", [("by-number", "127.0.0.1", "localhost"),
                                                       ("by-name", "localhost", "127.0.0.1")])
def test_the_certificate_must_name_the_host(guarded, certificates, certificate, right, wrong):
    guarded.use_certificate(certificates / certificate)
    guarded.start()
    ping = "ping", "--tls-ca", certificates / "ca.pem"
    guarded.host = f"tls://{right}"
    assert guarded.rows(*ping)[0]["server"].startswith(guarded.host)
    guarded.host = f"tls://{wrong}"
    assert f"is not for '{wrong}'" in complaint(guarded, *ping)


def test_the_certificate_must_come_from_a_trusted_authority(encrypted, certificates, monkeypatch):
    stranger = certificates / "stranger.pem"
    assert f"against {stranger}" in complaint(encrypted, "ping", "--tls-ca", stranger)
    monkeypatch.delenv("KALMAND_TLS_CA")
    assert "against the system's authorities" in complaint(encrypted, "ping")

    monkeypatch.setenv("SSL_CERT_FILE", str(certificates / "ca.pem"))
    assert encrypted.rows("list") == []
    assert f"against {stranger}" in complaint(encrypted, "ping", "--tls-ca", stranger)


def test_an_unusable_ca_file_is_named(encrypted):
    for path, cause in (encrypted.home / "none", "No such file"), (encrypted.tokens, "no certif"):
        assert f"from '{path}': {cause}" in complaint(encrypted, "ping", "--tls-ca", path)


def test_a_plain_client_is_told_of_tls(encrypted, monkeypatch):
    encrypted.host = "127.0.0.1"
    assert "tls://" in complaint(encrypted, "ping")
    monkeypatch.delenv("KALMAND_TOKEN")
    assert "tls://" in complaint(encrypted, "ping")


def test_tls_never_falls_back_to_plain(guarded, certificates):
    guarded.start()
    said = complaint(guarded, "ping", "--tls-ca", certificates / "ca.pem")
    assert f"write the address as tls://{guarded.address}" in said
    guarded.host = "tls://127.0.0.1"
    assert "does not speak TLS" in complaint(guarded, "ping")


def test_long_requests_and_answers_cross_intact(encrypted):
    name = encrypted.create(WALK)
    text = "time,z\n" + "".join(f"{t},{t % 7}\n" for t in range(1, 100_001))
    answered = encrypted.ctl("feed", name, encrypted.file(text, ".csv"))
    encrypted.ctl("export", name, encrypted.home / "exported")
    encrypted.ctl("import", "copy", encrypted.home / "exported")
    assert answered.count("\n") == 100_001 and encrypted.ctl("history", "copy") == answered


def test_a_write_to_a_dead_daemon_raises_no_sigpipe(encrypted):
    name = encrypted.create(WALK)
    with live_feed(encrypted, name) as feed:
        answer(feed, "time,z\n1,1\n")
        encrypted.kill()
        encrypted.start(same_port=True)

        # One push of several records: the first draws a reset, and the next would be fatal.
        feed.send_signal(signal.SIGSTOP)
        feed.stdin.write("".join(f"{t},1\n" for t in range(2, 4001)).encode())
        feed.send_signal(signal.SIGCONT)
        with open(os.dup(feed.stdout.fileno())) as rows:
            assert all(rows.readline() for _ in range(2, 4001))
    assert encrypted.json("show", name)["samples"] == 4000


def test_early_samples_are_applied_once_across_kills(encrypted):
    """All samples have one time and one variance, so any that is repeated or lost shows."""
    rounds, count = 8, 20000
    model = "{state: {x: {}}, channels: {main: {measures: {z: x}, R: 1}}}"
    lines = [f"0,{i % 97}\n" for i in range(rounds * count)]
    unbroken, broken = encrypted.create(model), encrypted.create(model)
    encrypted.ctl("feed", unbroken, "-", "--quiet", stdin="time,z\n" + "".join(lines))

    with live_feed(encrypted, broken, "--early", "--quiet") as feed:
        feed.stdin.write(b"time,z\n")
        for start in range(0, len(lines), count):
            feed.stdin.write("".join(lines[start:start + count]).encode())
            wait_until(lambda: encrypted.json("show", broken)["samples"] > start, "new samples")
            encrypted.kill()
            encrypted.start(same_port=True)

    expected, found = encrypted.json("show", unbroken), encrypted.json("show", broken)
    assert found["samples"] == len(lines)
    assert (found["state"], found["covariance"]) == (expected["state"], expected["covariance"])


def test_a_server_that_hangs_up_unheard_may_be_the_wrong_one():
    """The HTTP port does this too, but only after waiting for a request."""
    with socket.create_server(("127.0.0.1", 0)) as other:
        command = [BIN / "kalmanctl", "--server", f"127.0.0.1:{other.getsockname()[1]}", "ping"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as ping:
            def hang_up():
                if select.select([other], [], [], 0)[0]:
                    other.accept()[0].close()
                return ping.poll() is not None

            wait_until(hang_up, "the end of ping")
            assert ping.returncode == 1 and "kalmand's --listen" in ping.stderr.read()
