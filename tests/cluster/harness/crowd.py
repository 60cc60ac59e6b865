"""Thousands of clients in one thread, for requests and replies too large to keep a copy of each.

    async def fetch_it(client):
        await client.send(encode_command("GET", "large"))
        assert await client.read_reply() == 8 * MIB

    with SmallClient(cluster), Crowd(cluster.balancers()[0]["redis"], 200) as crowd:
        crowd.run(fetch_it)
"""

import asyncio
import itertools
import resource
import socket
import threading
import time
from urllib.parse import urlsplit

from .resp_client import RespError
from .waiting import wait_until

# Left to itself, the kernel would give each of thousands of sockets several MiB.
SOCKET_BUFFER = 256 * 1024
LINE_READ = 4096
WATCH_INTERVAL = 0.02
# To fill thousands of socket buffers can take seconds. Were that one turn, the clients that have
# been given room would send nothing meanwhile, and a balancer rightly closes those.
STARTS_PER_TURN = 32


class CrowdClient:
    """One connection. It reads a value only to count its bytes."""

    def __init__(self, crowd, number, address):
        self.number = number
        self._crowd = crowd
        self._input = bytearray()
        self._socket = socket.create_connection(address, timeout=30)
        for option in (socket.SO_SNDBUF, socket.SO_RCVBUF):
            self._socket.setsockopt(socket.SOL_SOCKET, option, SOCKET_BUFFER)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setblocking(False)

    def close(self):
        self._socket.close()

    async def send(self, *parts):
        """The parts are not copied, so every client can send the same large one."""
        for part in map(memoryview, parts):
            for start in range(0, len(part), SOCKET_BUFFER):
                piece = part[start:start + SOCKET_BUFFER]
                await asyncio.get_running_loop().sock_sendall(self._socket, piece)
                await self._count(len(piece))

    async def read_reply(self):
        """As RespClient's, for RESP2, but a bulk string reads as its length."""
        line = await self._read_line()
        kind, rest = line[0], line[1:]
        if kind in "$*" and rest == "-1":
            return None
        if kind == "$":
            await self._skip(int(rest) + 2)
            return int(rest)
        if kind == "*":
            return [await self.read_reply() for _ in range(int(rest))]
        return {"+": str, "-": RespError, ":": int}[kind](rest)

    async def read_response(self):
        """The status of an HTTP response, and the length of its body."""
        status, length = int((await self._read_line()).split()[1]), 0
        while line := await self._read_line():
            name, _, value = line.partition(":")
            length = int(value) if name.lower() == "content-length" else length
        await self._skip(length)
        return status, length

    async def _read_line(self):
        while (end := self._input.find(b"\r\n")) < 0:
            self._input += await self._receive(LINE_READ)
        line = self._input[:end].decode("latin-1")
        del self._input[:end + 2]
        return line

    async def _skip(self, size):
        at_hand = min(size, len(self._input))
        del self._input[:at_hand]
        size -= at_hand
        while size:
            size -= len(await self._receive(size, self._crowd.scratch))

    async def _receive(self, most, room=None):
        room = memoryview(room or bytearray(most))[:most]
        size = await asyncio.get_running_loop().sock_recv_into(self._socket, room)
        if not size:
            raise ConnectionError(f"the balancer closed the connection of client {self.number}")
        await self._count(size)
        return room[:size]

    async def _count(self, size):
        self._crowd.bytes_moved += size
        await asyncio.sleep(0)  # A socket that is always ready must not starve the others.


def raise_file_limit():
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))


class Crowd:
    """A context manager that holds `count` connections to `address`, a HOST:PORT or a URL."""

    def __init__(self, address, count):
        parts = urlsplit(address if "//" in address else f"//{address}")
        self.bytes_moved = 0
        self.scratch = bytearray(4 * SOCKET_BUFFER)
        raise_file_limit()
        self._clients = [CrowdClient(self, i, (parts.hostname, parts.port)) for i in range(count)]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for client in self._clients:
            client.close()

    def run(self, behave, watch=lambda: None):
        """Runs the coroutine behave(client) for all clients at once, and calls watch() often. The
        first exception from either ends the run."""
        async def start(client):
            for _ in range(client.number // STARTS_PER_TURN):
                await asyncio.sleep(0)
            await behave(client)

        async def run_all():
            everyone = asyncio.gather(*map(start, self._clients))
            try:
                while not everyone.done():
                    await asyncio.wait([everyone], timeout=WATCH_INTERVAL)
                    watch()
            finally:
                everyone.cancel()
                [outcome] = await asyncio.gather(everyone, return_exceptions=True)
            if isinstance(outcome, BaseException):
                raise outcome

        asyncio.run(run_all())


class SmallClient:
    """A context manager. Its thread writes and reads small keys through the first balancer, one
    command at a time, and any error or wrong value fails the test. `trips` counts the commands."""

    def __init__(self, cluster, prefix="small"):
        self.trips = 0
        self.longest_wait = 0.0
        self._client = cluster.resp()
        self._prefix = prefix
        self._error = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        self.advance()
        return self

    def __exit__(self, error_type, *_):
        self._stopping.set()
        if not error_type:
            self._thread.join()
            self.check()

    def check(self):
        if self._error:
            raise self._error

    def advance(self, trips=2):
        goal = self.trips + trips
        wait_until(lambda: self._error or self.trips >= goal, "the small client", interval=0.005)
        self.check()

    def _run(self):
        try:
            for serial in itertools.count():
                key, value = f"{self._prefix}-{serial % 16}", b"%d" % serial
                self._expect("OK", "SET", key, value)
                self._expect(value, "GET", key)
                if self._stopping.wait(0.001):
                    return
        except Exception as error:
            self._error = error

    def _expect(self, due, *words):
        start = time.monotonic()
        reply = self._client.call(*words)
        assert reply == due, f"the small client's {words[0]} got {reply}"
        self.longest_wait = max(self.longest_wait, time.monotonic() - start)
        self.trips += 1
