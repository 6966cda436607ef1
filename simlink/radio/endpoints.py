"""ZeroMQ's sockets at the endpoints of `[radio]`."""

import os
import socket
import stat

import zmq

from simlink.errors import RadioError

QUEUED_MESSAGES = 4096
LARGEST_MESSAGE = 2**27


def open_socket(context: zmq.Context, kind: int, address: str) -> zmq.Socket:
    """As among GNU Radio's blocks, the end that pushes listens."""
    action = "radio.send: simlink cannot listen on" if kind == zmq.PUSH else "radio.receive: cannot connect to"
    if kind == zmq.PUSH:
        require_free(address)
    opened = context.socket(kind)
    opened.hwm, opened.maxmsgsize = QUEUED_MESSAGES, LARGEST_MESSAGE
    try:
        (opened.bind if kind == zmq.PUSH else opened.connect)(address)
    except zmq.ZMQError as error:
        opened.close(linger=0)
        raise RadioError(f"{action} {address}: {error.strerror.partition(' (')[0]}") from None
    return opened


def require_free(address: str) -> None:
    """Refuse to listen where that would delete something."""
    if obstacle := _in_the_way(address):
        raise RadioError(
            f"radio.send: simlink cannot listen on {address}: {obstacle}, and listening would delete it; "
            "choose another path"
        )


def _in_the_way(address: str) -> str | None:
    """ZeroMQ removes whatever is at an `ipc://` path. That is right only for a socket that nobody listens on."""
    path = address.removeprefix("ipc://")
    if path == address or not os.path.lexists(path):
        return None
    if not stat.S_ISSOCK(os.lstat(path).st_mode):
        return "a file of that name exists"
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        try:
            probe.connect(path)
        except ConnectionRefusedError:
            return None
        except OSError:
            pass
    return "another program uses that socket"
