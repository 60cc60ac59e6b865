"""Ports that stay a test's own, even while nothing listens on them.

They lie below the range from which the kernel picks, so no outgoing connection or listener on
port 0 takes one. An abstract Unix socket named after each keeps other test processes off it."""

import random
import socket

CANDIDATES = range(20000, 32000)


class Ports:
    def __init__(self):
        self._claims = []
        self._random = random.SystemRandom()

    def reserve(self, count=1):
        """The first of `count` consecutive free ports."""
        for first in self._random.sample(CANDIDATES, 1000):
            if all(self._claim(first + i) for i in range(count)):
                return first
        raise AssertionError(f"no {count} free ports in {CANDIDATES}")

    def release(self):
        while self._claims:
            self._claims.pop().close()

    def _claim(self, port):
        claim = socket.socket(socket.AF_UNIX)
        self._claims.append(claim)
        try:
            claim.bind(f"\0ringcache-test-port-{port}")
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            return False
        return True
