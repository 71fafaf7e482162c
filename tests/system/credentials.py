"""Tokens and certificates for tests."""
import subprocess

from daemon import BIN


def make_token(path, role, prefix=""):
    done = subprocess.run([BIN / "kalmand", "token", "--tokens", path, "--role", role, "--prefix",
                           prefix], capture_output=True, text=True, check=True)
    return done.stdout.strip()


def make_certificate(folder, name="server"):
    """A self-signed one for localhost. Returns the paths of the certificate and its key."""
    cert, key = folder / f"{name}.crt", folder / f"{name}.key"
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                    "ec_paramgen_curve:P-256", "-nodes", "-days", "2", "-subj", f"/CN={name}",
                    "-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1", "-out", cert,
                    "-keyout", key], capture_output=True, check=True)
    return cert, key
