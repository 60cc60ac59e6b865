"""A TCP proxy, to put in front of a process through its --advertise or --master flag."""

import contextlib
import socket
import threading


class Proxy:
    """`admit` is called, on a connection's thread, with each piece on its way to `target`, a port.
    It may block to hold the piece, or return False to cut the connection. `admit_back` does the
    same for the other direction. It listens on `port`, or on a free one."""

    def __init__(self, sandbox, target, admit=lambda piece: True, port=None):
        self.admit = admit
        self.admit_back = lambda piece: True
        self.pieces = 0
        self._target = ("127.0.0.1", target)
        self._listener = socket.create_server(("127.0.0.1", port or sandbox.port()))
        self.address = "%s:%d" % self._listener.getsockname()
        self.url = f"http://{self.address}"
        self._sockets = set()
        threading.Thread(target=self._accept, daemon=True).start()
        sandbox.own(self)

    def cut(self):
        """Ends every connection, and all new ones until mend()."""
        self.admit = lambda piece: False
        _shut(*self._sockets)

    def mend(self):
        self.admit = lambda piece: True

    def close(self):
        _shut(self._listener)
        self._listener.close()
        self.cut()  # also a connection that was accepted, and has yet to reach the target

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client):
        with contextlib.suppress(OSError), client, socket.create_connection(self._target) as server:
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._sockets |= {client, server}
            back = threading.Thread(
                target=_relay, args=(server, client, lambda piece: self.admit_back(piece)),
                daemon=True,
            )
            back.start()
            _relay(client, server, self._count_and_admit)
            back.join()
            self._sockets -= {client, server}

    def _count_and_admit(self, piece):
        self.pieces += 1
        return self.admit(piece)


def start_behind_proxy(sandbox, start, **flags):
    """`start` is a cluster's start_node or start_balancer. Returns the process and its proxy."""
    port = sandbox.port()
    proxy = Proxy(sandbox, port)
    return start(listen=f"127.0.0.1:{port}", advertise=proxy.address, **flags), proxy


def _relay(source, sink, admit):
    with contextlib.suppress(OSError):
        while (piece := source.recv(65536)) and admit(piece):
            sink.sendall(piece)
    _shut(source, sink)


def _shut(*sockets):
    for end in sockets:
        with contextlib.suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)
