"""A nestopt worker that needs only pyzmq and msgpack. Copy this file beside your model.

A model is a function of (theta, seed). It returns a number, or a dict of named outputs, with or
without "value". An output may be a list of numbers.
The model may raise Infeasible; any other exception is reported as an error.
"""

import os
import re
import signal
import struct
import sys
import threading
import time
import traceback
from contextlib import suppress
from socket import gethostbyname

import msgpack
import zmq

_LOCAL = r"ipc://.+|tcp://(127\.0\.0\.1|localhost|\[::1\]):[^;]+"
# A longer list of numbers is sent packed, as doubles.
_MOST_UNPACKED = 1000


class Infeasible(Exception):
    """Raise this in a model to say that a design is not allowed."""


def serve(model, name):
    """Run replications of ``model`` until SIGTERM. Change ``name`` when its results change."""
    socket = _open_socket()
    if os.name == "nt" and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # Or Ctrl-C would wait for the next job.
    worker = os.environ.get("NESTOPT_WORKER", "")
    about = {"worker": worker, "model": name, "revision": os.environ.get("NESTOPT_REVISION", "")}
    greeting = _pack({"nestopt": 1, "batch": 1024, "instance": os.urandom(8).hex(), **about})
    shift = _Shift(socket)
    while not shift.is_over:
        message = socket.recv()
        shift.is_busy = True
        socket.send(_reply(model, msgpack.unpackb(message)) if message else greeting)
        shift.is_busy = False
    shift.end()


class _Shift:
    """At SIGTERM, a running job has NESTOPT_GRACE seconds to finish. Then the worker leaves."""

    def __init__(self, socket):
        self.is_busy = self.is_over = False
        self._socket = socket
        self._pid = os.getpid()
        self._grace = float(os.environ.get("NESTOPT_GRACE") or 0)
        is_main = threading.current_thread() is threading.main_thread()
        is_unhandled = signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
        if is_main and is_unhandled and (self._grace or "NESTOPT_LAUNCHED" not in os.environ):
            signal.signal(signal.SIGTERM, self._hear_sigterm)

    def _hear_sigterm(self, *_):
        if self.is_over or not (self.is_busy and self._grace) or os.getpid() != self._pid:
            self.end()
        self.is_over = True
        threading.Timer(self._grace, os.kill, (self._pid, signal.SIGTERM)).start()

    def end(self):
        """Tell the pool, so that it blames no design, and end this process."""
        if os.getpid() == self._pid:  # And not a process that the model has forked.
            with suppress(zmq.ZMQError):  # A server can speak only in answer to a message.
                self._socket.send(msgpack.packb({"nestopt": 1, "leaving": True}), zmq.DONTWAIT)
            self._socket.context.destroy(linger=500)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)
        os._exit(128 + signal.SIGTERM)


def _open_socket():
    bind = os.environ.get("NESTOPT_BIND")
    address = bind or os.environ.get("NESTOPT_ENDPOINT")
    if not address:
        sys.exit("Set NESTOPT_ENDPOINT to the pool's address, or let nestopt launch this program.")
    socket = zmq.Context.instance().socket(zmq.REP if bind else zmq.DEALER)
    # So that an idle worker notices within a minute that the optimizer's machine has gone.
    socket.setsockopt(zmq.TCP_KEEPALIVE, 1)
    socket.setsockopt(zmq.TCP_KEEPALIVE_IDLE, 10)
    socket.setsockopt(zmq.TCP_KEEPALIVE_INTVL, 10)
    socket.setsockopt(zmq.TCP_KEEPALIVE_CNT, 5)
    if os.environ.get("NESTOPT_POOL_KEY"):
        for option, variable in (
            (zmq.CURVE_PUBLICKEY, "NESTOPT_PUBLIC_KEY"),
            (zmq.CURVE_SECRETKEY, "NESTOPT_SECRET_KEY"),
            (zmq.CURVE_SERVERKEY, "NESTOPT_POOL_KEY"),
        ):
            if len(key := os.environ.get(variable, "")) != 40:
                sys.exit(f"{variable} must hold a key of 40 characters.")
            socket.setsockopt_string(option, key)
    elif not re.fullmatch(_LOCAL, address) and os.environ.get("NESTOPT_INSECURE") != "1":
        sys.exit(f"{address} is not ipc or loopback. Set the keys, or NESTOPT_INSECURE=1.")
    socket.setsockopt(zmq.IPV6, "[" in address or (not bind and _lacks_ipv4(address)))
    (socket.bind if bind else socket.connect)(address)
    return socket


def _lacks_ipv4(address):
    # With IPv6 on, ZeroMQ would never try the IPv4 address of a host that has both.
    if match := re.fullmatch(r"tcp://([^:;]+):\d+", address):
        try:
            gethostbyname(match[1])
        except OSError:
            return True
    return False


def _reply(model, job):
    # The pool asks again for what is left out, so a reply need never be late or large.
    answers, size, deadline = [], 0, time.monotonic() + 0.1
    for theta, seed in zip(job["thetas"], job["seeds"], strict=True):
        answers.append(_answer(model, theta, seed))
        size += len(answers[-1])
        if size > 32_000 or time.monotonic() > deadline:
            break
    head = _PACKER.pack_map_header(2) + _pack("id") + _pack(job["id"]) + _pack("values")
    return head + _PACKER.pack_array_header(len(answers)) + b"".join(answers)


def _answer(model, theta, seed):
    try:
        answer = model(theta, seed)
        if isinstance(answer, dict):
            outputs = {str(name): _packed(item) for name, item in answer.items() if name != "value"}
            value = {} if outputs and "value" not in answer else {"value": answer["value"]}
            answer = {**value, "outputs": outputs}
        return _pack(answer)
    except Infeasible as verdict:
        return _pack({"infeasible": str(verdict)})
    except Exception:
        return _pack({"error": traceback.format_exc()[-2000:]})


def _packed(output):
    if isinstance(output, dict):
        return {name: _packed(item) for name, item in output.items()}
    items = output.tolist() if hasattr(output, "tolist") else output
    if not isinstance(items, (list, tuple)) or len(items) <= _MOST_UNPACKED:
        return items
    try:
        return msgpack.ExtType(1, struct.pack(f"<{len(items)}d", *items))
    except struct.error:  # They are not all numbers.
        return items


def _plain(value):
    if hasattr(value, "tolist"):  # numpy's scalars and arrays
        return value.tolist()
    raise TypeError(f"A model cannot return {value!r}.")


_PACKER = msgpack.Packer(default=_plain, unicode_errors="replace")
_pack = _PACKER.pack
