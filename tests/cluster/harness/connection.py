"""What the HTTP and RESP clients share: a TCP connection with buffered reads."""

import concurrent.futures
import socket
from urllib.parse import urlsplit

# What a socket's buffer is sure to take while the peer is not reading.
SMALL_BATCH = 16 * 1024


class Connection:
    """`address` is HOST:PORT or a URL. An early end of the stream raises ConnectionError."""

    tls = None  # see speaking_tls()

    def __init__(self, address, timeout):
        parts = urlsplit(address if "//" in address else f"//{address}")
        self.authority = parts.netloc
        self.socket = socket.create_connection((parts.hostname, parts.port), timeout)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._is_secure = self.tls is not None
        if self._is_secure:
            self.socket = self.tls.wrap_socket(self.socket, server_hostname=parts.hostname)
        self._input = self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self._input.close()
        self.socket.close()

    def send(self, data):
        self.socket.sendall(data)

    def half_close(self):
        self.socket.shutdown(socket.SHUT_WR)

    def read_line(self):
        """Without its CRLF."""
        line = self._input.readline()
        if not line.endswith(b"\r\n"):
            raise ConnectionError(f"the peer closed the connection, after {line!r}")
        return line[:-2]

    def read_exactly(self, size):
        data = self._input.read(size)
        if len(data) < size:
            raise ConnectionError(f"the peer closed the connection {size - len(data)} bytes early")
        return data

    def read_to_end(self):
        """Waits for the peer to close the connection. Returns what it sent before."""
        parts = []
        try:
            while part := self._input.read1():
                parts.append(part)
        except ConnectionResetError:
            pass
        return b"".join(parts)

    def exchange(self, data, read):
        """Sends `data` while read() runs, since a server stops reading from a client that does.
        Under TLS, which two threads cannot share, the server's budget must hold it all."""
        if len(data) <= SMALL_BATCH or self._is_secure:
            self.send(data)
            return read()
        with concurrent.futures.ThreadPoolExecutor(1) as sender:
            sender.submit(self._send_in_pieces, memoryview(data))
            return read()

    def _send_in_pieces(self, data):
        """Unlike sendall(), gives the timeout to each piece rather than to the whole."""
        while data:
            data = data[self.socket.send(data):]
