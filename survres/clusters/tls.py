"""TLS for Dask in which one broken connection cannot break the others.

With OpenSSL 3.4 or newer, recent Pythons leave a broken pipe in OpenSSL's queue of errors, which
all of a thread's connections share. The next read on any of them then fails too. Dask has all its
connections in one thread, and breaks pipes whenever a worker starts or dies. The fault is
https://github.com/python/cpython/issues/148594.
"""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import distributed


@contextmanager
def _leaving_no_error() -> Iterator[None]:
    try:
        yield
    except ssl.SSLError:  # for which Python empties the queue itself
        raise
    except OSError:
        with suppress(ssl.SSLError):  # Python has no call that only empties it, but this one does
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).set_ciphers("no such cipher")
        raise


class _Socket(ssl.SSLSocket):
    def do_handshake(self, *arguments: Any, **options: Any) -> None:
        with _leaving_no_error():
            super().do_handshake(*arguments, **options)

    def read(self, *arguments: Any, **options: Any) -> Any:
        with _leaving_no_error():
            return super().read(*arguments, **options)

    def send(self, *arguments: Any, **options: Any) -> int:
        with _leaving_no_error():
            return super().send(*arguments, **options)


class Security(distributed.Security):
    """Dask's, with such sockets. Local workers are handed this object."""

    def get_connection_args(self, role: str) -> dict[str, Any]:
        return _with_our_sockets(super().get_connection_args(role))

    def get_listen_args(self, role: str) -> dict[str, Any]:
        return _with_our_sockets(super().get_listen_args(role))


def _with_our_sockets(arguments: dict[str, Any]) -> dict[str, Any]:
    if arguments["ssl_context"] is not None:
        arguments["ssl_context"].sslsocket_class = _Socket
    return arguments


def dask_setup(server: object) -> None:
    """Dask calls this in a queued worker, whose command makes its own contexts from files."""
    ssl.SSLContext.sslsocket_class = _Socket
