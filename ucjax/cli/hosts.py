"""Joining the hosts of one run.

JAX ends the process when the coordinator's port is taken or a peer never comes. So the hosts
first meet at that address by themselves, where both can be told in a sentence.
"""

import contextlib
import socket
import time
from argparse import Namespace

import jax

from ucjax.model.errors import InputError

_PATIENCE = 300.0  # seconds, unless the time limit is shorter
_GREETING = b"ucjax"


def join(arguments: Namespace) -> None:
    """Start `jax.distributed`, if the flags ask for it."""
    address, count, number = given = (
        arguments.coordinator,
        arguments.processes,
        arguments.process_id,
    )
    if given == (None, None, None):
        return
    if None in given or number >= count:
        raise InputError(
            "--coordinator, --processes and a --process-id below that number go together"
        )
    host, _, port = address.rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise InputError(f"--coordinator must be HOST:PORT, not {address!r}")
    place, patience = (host.strip("[]"), int(port)), min(_PATIENCE, arguments.time_limit or 1e9)
    deadline = time.monotonic() + patience
    try:
        missing = _arrive(place, number, deadline) if number else _gather(place, count, deadline)
    except OSError as error:
        raise InputError(
            f"--coordinator {address}: cannot listen there: {error.strerror}. Choose another port"
        ) from None
    if missing:
        raise InputError(
            f"--coordinator {address}: {missing} within {patience:g} s. "
            "Start the same command on every host"
        )
    jax.distributed.initialize(*given, coordinator_bind_address=address)


def _gather(place: tuple[str, int], count: int, deadline: float) -> str:
    """Wait for all peers, then let them go on. Returns what went wrong, if anything."""
    family = socket.AF_INET6 if ":" in place[0] else socket.AF_INET
    peers: dict[int, socket.socket] = {}
    with contextlib.ExitStack() as stack:
        with socket.create_server(place, family=family) as server:
            while missing := sorted(set(range(1, count)) - set(peers)):
                if time.monotonic() >= deadline:
                    return f"process {', '.join(map(str, missing))} did not arrive"
                server.settimeout(max(deadline - time.monotonic(), 0.01))
                with contextlib.suppress(OSError, ValueError):  # a time-out, or a stranger
                    peer = stack.enter_context(server.accept()[0])
                    peer.settimeout(5)
                    peers[int(peer.recv(32).removeprefix(_GREETING))] = peer
        for peer in peers.values():
            with contextlib.suppress(OSError):
                peer.sendall(_GREETING)
                peer.recv(1)  # the peer closes first, which leaves the port free for JAX
    return ""


def _arrive(place: tuple[str, int], number: int, deadline: float) -> str:
    """Report to process 0, and wait for its word. Returns what went wrong, if anything."""
    while (left := deadline - time.monotonic()) > 0:
        with contextlib.suppress(OSError), socket.create_connection(place, left) as coordinator:
            coordinator.sendall(_GREETING + b"%d" % number)
            if coordinator.recv(32) == _GREETING:
                return ""
        time.sleep(0.2)
    return "process 0 and its other peers did not arrive"
