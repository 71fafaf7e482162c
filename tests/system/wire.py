"""A bare client written from the schema, so that tests see exactly what is on the wire."""
import importlib.util
import itertools
import socket
import subprocess
import tempfile

import numpy as np

from daemon import PATIENCE_S, ROOT

SECOND = 10**9


def _generate():
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["protoc", "-I", ROOT / "proto/kalmand/v1", f"--python_out={folder}",
                        "kalmand.proto"], check=True)
        spec = importlib.util.spec_from_file_location("kalmand_pb2", f"{folder}/kalmand_pb2.py")
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    return module


pb = _generate()


class Refused(Exception):
    def __init__(self, error):
        super().__init__(error.message)
        self.error = error
        self.code = pb.ErrorCode.Name(error.code).removeprefix("ERROR_CODE_")


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def frame(body):
    return varint(len(body)) + body


def model_source(text, filter="", **settings):
    return {"text": text, "filter": filter,
            "settings": [{"name": name, "value": str(value)} for name, value in settings.items()]}


def nanoseconds(seconds):
    return [round(second * SECOND) for second in seconds]


def statuses(estimates):
    return [pb.Status.Name(status).removeprefix("STATUS_").lower() for status in estimates.statuses]


def column(estimates, name):
    """One row for each sample."""
    return np.array(getattr(estimates, name)).reshape(len(estimates.times_ns), -1)


def joined(parts):
    whole = pb.Estimates()
    for part in parts:
        alarms = [len(whole.times_ns) + row for row in part.alarms]
        whole.MergeFrom(part)
        whole.alarms[len(whole.alarms) - len(alarms):] = alarms
    return whole


def same_bits(a, b):
    return a.SerializeToString() == b.SerializeToString()


def responses_from(receive):
    """Calls `receive` up to the last response to one request."""
    while (response := receive()).more:
        yield response
    yield response


class Wire:
    def __init__(self, daemon, receive_buffer=None):
        host, port = daemon.address.rsplit(":", 1)
        self.socket = socket.socket()
        if receive_buffer:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.settimeout(PATIENCE_S)
        self.socket.connect((host, int(port)))
        self.pending = bytearray()
        self.ids = itertools.count(1)

    def close(self):
        self.socket.close()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.close()

    def encode(self, kind, **fields):
        request = pb.Request(id=next(self.ids), **{kind: fields})
        getattr(request, kind).SetInParent()
        self.last_id = request.id
        return frame(request.SerializeToString())

    def send(self, kind, **fields):
        self.socket.sendall(self.encode(kind, **fields))
        return self.last_id

    def _take(self, size):
        while len(self.pending) < size:
            data = self.socket.recv(1 << 16)
            if not data:
                raise EOFError("the daemon closed the connection")
            self.pending += data
        taken = bytes(self.pending[:size])
        del self.pending[:size]
        return taken

    def receive(self):
        size = 0
        for shift in itertools.count(0, 7):
            byte = self._take(1)[0]
            size |= (byte & 127) << shift
            if byte < 128:
                return pb.Response.FromString(self._take(size))

    def responses(self):
        """Those to the oldest open request."""
        return responses_from(self.receive)

    def bodies(self):
        for response in self.responses():
            if response.HasField("error"):
                raise Refused(response.error)
            yield getattr(response, response.WhichOneof("body"))

    def call(self, kind, **fields):
        self.send(kind, **fields)
        return list(self.bodies())[-1]

    def refusal(self, kind, **fields):
        try:
            answer = self.call(kind, **fields)
        except Refused as refused:
            return refused
        raise AssertionError(f"{kind} was answered with {answer}")

    def open(self, session, text=None, source="", **model):
        return self.call("open", session=session, source=source,
                         model=model_source(text, **model) if text else None)

    def push(self, session, seconds, values, **fields):
        return self.call("push", session=session, times_ns=nanoseconds(seconds),
                         values=np.ravel(values).tolist(), **fields)

    def show(self, session):
        return self.call("show", session=session)

    def stats(self):
        return {stat.name: stat.value for stat in self.call("stats").stats}

    def rows(self, kind, **fields):
        self.send(kind, **fields)
        return joined(page.estimates for page in self.bodies())
