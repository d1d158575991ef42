"""CURVE keys: making them, reading them, and who may talk to whom."""

import os
import re
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import zmq
from zmq.utils import z85

from nestopt._support import system
from nestopt._support.encodings import decode
from nestopt._support.paths import PathLike, check_path
from nestopt.backends.zeromq.endpoints import Endpoint, Socket
from nestopt.errors import ArgumentError

_Z85 = r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"
_SECRET = re.compile(rf"NESTOPT_SECRET_KEY='({_Z85})'")
_MOST_FILE_BYTES = 4096


def make_keys(name: PathLike) -> tuple[Path, Path]:
    """Write a new pair of CURVE keys, which encrypt a pool's traffic and admit its workers.

    Make one pair for the pool and one for the workers. Each side needs its own secret file and the
    other side's public one. Only its owner can read the secret file. A shell can source it, to
    give a worker in any language its keys.

    Args:
        name: The files' path without an extension. They are `NAME.key`, which is secret, and
            `NAME.pub`.

    Returns:
        The paths of the secret file and of the public file.

    Raises:
        ArgumentError: One of the files exists already, or cannot be written.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     pool_secret, pool_public = make_keys(f"{folder}/pool")
        ...     worker_secret, worker_public = make_keys(f"{folder}/worker")
        ...     pool = SimulatorPool.listen(
        ...         "tcp://127.0.0.1:*", key=pool_secret, allow=[worker_public]
        ...     )
        >>> pool_secret.name, pool_public.name
        ('pool.key', 'pool.pub')
    """
    secret_path = Path(f"{os.fspath(name)}.key")
    public_path = Path(f"{os.fspath(name)}.pub")
    for path in (secret_path, public_path):
        if os.path.lexists(path):
            raise ArgumentError(f"{path} exists already. Choose another name, or remove it first.")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    exports = f"export NESTOPT_PUBLIC_KEY='{public}'\nexport NESTOPT_SECRET_KEY='{secret}'\n"
    files = (secret_path, system.open_secret, exports), (public_path, _open_public, public + "\n")
    for path, opener, text in files:
        try:
            # As bytes: a shell elsewhere would take a carriage return for part of the key.
            with open(path, "xb", opener=opener) as file:
                file.write(text.encode())
        except OSError as error:
            raise ArgumentError(f"Cannot write {path}: {error.strerror}.") from error
    return secret_path, public_path


def _open_public(path: str, flags: int) -> int:
    return os.open(path, flags, 0o644)


def _read_file(name: str, path: object) -> str:
    source = check_path(name, path, "key file")
    try:
        with source.open("rb") as file:
            return decode(file.read(_MOST_FILE_BYTES))
    except (OSError, ValueError) as error:
        # What looks like a key may be a secret one, given in place of its file.
        shown = "the file (give its path, not the key)" if _is_key(str(path)) else path
        why = getattr(error, "strerror", error)
        raise ArgumentError(f"{name}: cannot read {shown}: {why}.") from None


def _is_key(text: str) -> bool:
    try:
        return bool(re.fullmatch(_Z85, text) and z85.decode(text.encode()))
    except struct.error:
        return False


def _read_secret(path: PathLike) -> bytes:
    match = _SECRET.search(_read_file("key", path))
    if match is None or not _is_key(match[1]):
        raise ArgumentError(f"key must be a .key file made by `nestopt keys`, and {path} is not.")
    return match[1].encode()


def _read_public(name: str, source: PathLike) -> bytes:
    is_text = isinstance(source, str) and not source.endswith(".pub") and _is_key(source)
    text = str(source) if is_text and not os.path.exists(source) else _read_file(name, source)
    if not _is_key(text.strip()):
        raise ArgumentError(
            f"{name} needs a .pub file made by `nestopt keys`; {source} is not one."
        )
    return text.strip().encode()


def _read_allowed(allow: PathLike | Iterable[PathLike]) -> frozenset[bytes]:
    sources: list[PathLike] = []
    for source in allow if isinstance(allow, Iterable) and not isinstance(allow, str) else [allow]:
        is_folder = isinstance(source, str | os.PathLike) and os.path.isdir(source)
        sources += Path(source).glob("*.pub") if is_folder else [source]
    return frozenset(_read_public("allow", source) for source in sources)


def _check_exposure(endpoints: Sequence[Endpoint], insecure: object, needs: str) -> None:
    if not isinstance(insecure, bool):
        raise ArgumentError(f"insecure must be True or False, not {insecure!r}.")
    for endpoint in endpoints:
        if not endpoint.private and not insecure:
            raise ArgumentError(
                f"{endpoint.address} is neither ipc nor loopback, so it needs encryption: give "
                f"{needs} (`nestopt keys` makes them). On a network that you trust, set insecure."
            )


@dataclass(frozen=True)
class PoolKeys:
    """A pool's secret key, and the public keys of the workers that it admits, as Z85."""

    secret: bytes = field(repr=False)
    allowed: frozenset[bytes]

    @classmethod
    def of(
        cls,
        endpoints: Sequence[Endpoint],
        key: PathLike | None,
        allow: PathLike | Iterable[PathLike],
        insecure: bool,
    ) -> Self | None:
        """Read a pool's keys, or give None if it has none and needs none."""
        allowed = _read_allowed(allow)
        if key is None and not allow:
            _check_exposure(endpoints, insecure, "key and allow")
            return None
        if key is None or not allowed:
            raise ArgumentError(
                "key and allow go together: the pool's .key file, and the .pub file of at least "
                "one worker. Without a list, anyone who knew the pool's public key could join."
            )
        return cls(_read_secret(key), allowed)

    def apply(self, socket: Socket) -> None:
        """Make a socket a CURVE server."""
        socket.set(zmq.CURVE_SERVER, 1)
        socket.set(zmq.CURVE_SECRETKEY, self.secret)
        # With a domain, libzmq refuses everyone unless the ZAP handler admits them.
        socket.set(zmq.ZAP_DOMAIN, b"nestopt")


@dataclass(frozen=True)
class WorkerKeys:
    """A worker's secret key, and the public key of the only pool that it serves, as Z85."""

    secret: bytes = field(repr=False)
    pool: bytes

    @classmethod
    def of(
        cls, endpoint: Endpoint, key: PathLike | None, pool_key: PathLike | None, insecure: bool
    ) -> Self | None:
        """Read a worker's keys from files or the environment, or give None if it needs none."""
        if pool_key is None:
            pool_key = os.environ.get("NESTOPT_POOL_KEY") or None
        if key is None and pool_key is None:
            insecure = insecure or os.environ.get("NESTOPT_INSECURE") == "1"
            _check_exposure([endpoint], insecure, "key and pool_key")
            return None
        inherited = os.environ.get("NESTOPT_SECRET_KEY", "")
        if pool_key is None or (key is None and not _is_key(inherited)):
            raise ArgumentError(
                "key and pool_key go together: the worker's .key file (or NESTOPT_SECRET_KEY), "
                "and the pool's .pub file (or NESTOPT_POOL_KEY)."
            )
        secret = inherited.encode() if key is None else _read_secret(key)
        return cls(secret, _read_public("pool_key", pool_key))

    def apply(self, socket: Socket) -> None:
        """Make a socket a CURVE client."""
        socket.set(zmq.CURVE_PUBLICKEY, zmq.curve_public(self.secret))
        socket.set(zmq.CURVE_SECRETKEY, self.secret)
        socket.set(zmq.CURVE_SERVERKEY, self.pool)
