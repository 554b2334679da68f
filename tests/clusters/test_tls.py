"""One broken TLS connection leaves the others alone. `.ci/try-wheel` runs this on Python 3.14."""

import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import distributed
import pytest

from survres.clusters import tls


def connected(security, stack):
    """The scheduler's and a client's ends of one connection."""
    listening = security.get_listen_args("scheduler")["ssl_context"]
    calling = security.get_connection_args("client")["ssl_context"]
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor(1) as thread:
        ours = thread.submit(lambda: listening.wrap_socket(server.accept()[0], server_side=True))
        theirs = calling.wrap_socket(socket.create_connection(server.getsockname()))
        return stack.enter_context(ours.result()), stack.enter_context(theirs)


def harms_the_others(security, last_step):
    with ExitStack() as stack:
        (healthy, _), (broken, peer) = connected(security, stack), connected(security, stack)
        healthy.setblocking(False)
        broken.send(b"a"), peer.recv(1), peer.close(), broken.send(b"b")
        with pytest.raises(OSError):  # noqa: PT011, PT012
            for _ in range(1000):
                last_step(broken)
                broken.send(b"c")
        with pytest.raises(OSError) as waiting:  # noqa: PT011
            healthy.recv(1)
        return waiting.type is not ssl.SSLWantReadError


@pytest.mark.parametrize("last_step", [lambda x: x.recv(1), lambda x: None], ids=["read", "write"])
@pytest.mark.parametrize("where", ["here", "in a queued worker"])
def test_a_broken_pipe_stays_with_its_connection(last_step, where, monkeypatch):
    plain = distributed.Security.temporary()
    with ThreadPoolExecutor(1) as thread:  # whose errors end with it
        if not thread.submit(harms_the_others, plain, last_step).result():
            pytest.skip("this Python and its OpenSSL do not have the fault")
    kind = tls.Security
    if where != "here":
        monkeypatch.setattr(ssl.SSLContext, "sslsocket_class", ssl.SSLSocket)
        tls.dask_setup(None)
        kind = distributed.Security
    assert not harms_the_others(kind.temporary(), last_step)
