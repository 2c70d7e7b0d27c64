"""CURVE keys, in ZeroMQ's own certificate files."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import zmq

from sparclink.blocks import InputError
from sparclink.blocks.core.settings import read_text

from .network import Network

_KEY = re.compile(
    r'^\s*(public|secret)-key\s*=\s*"([0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40})"', re.M
)


def generate(name: Path) -> tuple[Path, Path]:
    """Write NAME.key, to give away, and NAME.key_secret, which only its owner can read."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    text = f'# ZeroMQ CURVE certificate\nmetadata\ncurve\n    public-key = "{public}"\n'
    files = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for file in files:
        if os.path.lexists(file):
            raise InputError(f"{file} exists, and a key is never replaced; choose another name")
    files[1].touch(0o600, exist_ok=False)
    files[1].write_text(f'{text}    secret-key = "{secret}"\n')
    files[0].write_text(text)
    return files


def _read(file: Path, which: str) -> bytes:
    keys: dict[str, str] = dict(_KEY.findall(read_text(file)))
    if which not in keys:
        ending = ".key_secret" if which == "secret" else ".key"
        raise InputError(
            f"{file}: holds no {which} key; give a {ending} file of `sparclink keygen`"
        )
    return keys[which].encode()


class _AllowList(frozenset[bytes]):
    def callback(self, domain: str, key: bytes) -> bool:
        return key in self


@contextmanager
def secured(socket: zmq.Socket[bytes], network: Network, bind: bool) -> Iterator[None]:
    """Give a socket the network's keys, if it has any. The end that binds checks the other."""
    if not network.key and not network.peers:
        yield
        return
    files = [
        file
        for peer in network.peers
        for file in (sorted(peer.glob("*.key")) if peer.is_dir() else [peer])
    ]
    if not network.key or not files:
        raise InputError("keys need both --key, this end's secret, and --peer, the other's public")
    peers = _AllowList(_read(file, "public") for file in files)
    try:
        socket.curve_secretkey = secret = _read(network.key, "secret")
        socket.curve_publickey = zmq.curve_public(secret)
        if not bind:
            if len(peers) > 1:
                raise InputError("the end that connects takes one --peer: the end that binds")
            (socket.curve_serverkey,) = peers
    except zmq.ZMQError:
        raise InputError(f"{network.key} or {files[0]}: the key is damaged") from None
    if not bind:
        yield
        return
    from zmq.auth.thread import ThreadAuthenticator

    socket.curve_server = True
    doorman = ThreadAuthenticator(socket.context)
    doorman.start()
    try:
        doorman.configure_curve_callback("*", peers)
        yield
    finally:
        doorman.stop()
