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


def generate(name: Path) -> tuple[Path, Path]:
    """Write NAME.key, to give away, and NAME.key_secret, which only its owner can read."""
    from zmq.auth import create_certificates  # it loads asyncio

    public = Path(f"{name}.key")
    secret = Path(f"{name}.key_secret")
    for file in public, secret:
        if os.path.lexists(file):
            raise InputError(f"{file} exists, and a key is never replaced; choose another name")
    secret.touch(0o600, exist_ok=False)
    create_certificates(name.parent, name.name)
    return public, secret


def _read(file: Path, which: str) -> bytes:
    """pyzmq's reader takes only ASCII, and editors also save UTF-16."""
    key = re.search(rf'^\s*{which}-key\s*=\s*"([!-~]*)"', read_text(file), re.MULTILINE)
    if not key:
        ending = ".key_secret" if which == "secret" else ".key"
        raise InputError(
            f"{file}: holds no {which} key; give a {ending} file as `sparclink keygen` wrote it"
        )
    if len(key[1]) != 40:
        raise InputError(f"{file}: the key is damaged")
    return key[1].encode()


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
    authenticator = ThreadAuthenticator(socket.context)
    authenticator.start()
    try:
        authenticator.configure_curve_callback("*", peers)
        yield
    finally:
        authenticator.stop()
