"""Runs clients in threads, against every balancer in turn, while a test changes the cluster."""

import contextlib
import random
import threading
import time
from collections import Counter

from harness import HttpClient, RespClient, RespError, encode_command, wait_until

REFUSED = "refused"  # 503 or -TRYAGAIN: not applied
UNKNOWN = "unknown"  # 504 or its RESP twin: perhaps applied
CUT_OFF = "cut off"  # the connection failed: perhaps applied

# Longer than any balancer holds a request.
CLIENT_TIMEOUT = 40


def failure_in(reply):
    """An EXEC has its errors among its values."""
    error = reply[0] if isinstance(reply, list) and reply else reply
    if not isinstance(error, RespError) or error.message.startswith("NOSCRIPT"):
        return None
    if error.message.startswith("TRYAGAIN"):
        return REFUSED
    assert error.message.startswith("ERR outcome unknown")
    return UNKNOWN


class Session:
    """One client's connections. It pauses between steps, to leave the cluster some CPU."""

    def __init__(self, workload, name, balancer=None):
        self.name = name
        self.random = random.Random(f"{workload.seed} {name}")
        self.steps = 0
        self._workload = workload
        self._connections = {}
        self._own = self._chosen = balancer

    @contextlib.contextmanager
    def one_balancer(self):
        """For a conversation that has to stay on its connection."""
        self._chosen = self.random.randrange(len(self._workload.balancers))
        yield
        self._chosen = self._own

    def http(self, requests):
        """Pipelines the requests. Returns (reply, failure or None, time of arrival) for each."""
        def connect(balancer):
            return HttpClient(balancer["url"], self._workload.token, CLIENT_TIMEOUT)

        def exchange(client):
            client.send(b"".join(client.encode(*request) for request in requests))
            for _ in requests:
                response = client.read_response()
                yield response, {503: REFUSED, 504: UNKNOWN}.get(response.status)

        return self._converse("http", connect, exchange, len(requests))

    def resp(self, *words):
        return self.pipeline([words])[0]

    def pipeline(self, commands):
        """The same as http(), for RESP."""
        def connect(balancer):
            return RespClient(balancer["redis"], self._workload.token, CLIENT_TIMEOUT)

        def exchange(client):
            client.send(b"".join(encode_command(*words) for words in commands))
            for _ in commands:
                reply = client.read_reply()
                yield reply, failure_in(reply)

        return self._converse("resp", connect, exchange, len(commands))

    def close(self):
        for client in self._connections.values():
            client.close()

    def _converse(self, protocol, connect, exchange, count):
        index = self._chosen
        if index is None:
            index = self.random.randrange(len(self._workload.balancers))
        outcomes = []
        try:
            if (protocol, index) not in self._connections:
                self._connections[protocol, index] = connect(self._workload.balancers[index])
            for reply, failure in exchange(self._connections[protocol, index]):
                outcomes.append((reply, failure, time.monotonic()))
        except ConnectionError as error:
            client = self._connections.pop((protocol, index), None)
            if client:
                client.close()
            lost = (error, CUT_OFF if client else REFUSED, time.monotonic())
            outcomes += [lost] * (count - len(outcomes))
        self._workload.failures += [
            (CUT_OFF if isinstance(reply, ConnectionError) else failure, reply)
            for reply, failure, _ in outcomes if failure
        ]
        return outcomes


class Workload:
    """A context manager. Leaving it stops the clients, and has each group verify what it saw.

    A group has `clients`, a count; step(session), which a thread calls again and again; and
    verify(session). Any failure that `tolerate` does not list fails the test. With `pinned`, each
    client keeps to one balancer, so that the others go on while that one is silent."""

    def __init__(self, cluster, *groups, tolerate=(), seed=0, pause=0.002, balancers=None,
                 pinned=False):
        self._pinned = pinned
        self.balancers = balancers or cluster.balancers()
        self.token = cluster.token
        self.seed = seed
        self.failures = []
        self._groups = groups
        self._tolerate = tolerate
        self._pause = pause
        self._stopping = threading.Event()
        self._errors = []
        self._sessions, self._threads = [], []

    def __enter__(self):
        for group in self._groups:
            for _ in range(group.clients):
                number = len(self._sessions)
                own = number % len(self.balancers) if self._pinned else None
                session = Session(self, f"c{number}", own)
                thread = threading.Thread(target=self._run, args=(group, session), daemon=True)
                self._sessions.append(session)
                self._threads.append(thread)
                thread.start()
        return self

    def __exit__(self, error_type, *_):
        try:
            if not error_type:
                self.advance()
        finally:
            self._stopping.set()
        if not error_type:
            self._verify()

    @property
    def steps(self):
        return sum(session.steps for session in self._sessions)

    def advance(self, steps=20, balancer=None):
        """Waits until every client, or each that is pinned to that balancer, has taken that many
        more steps."""
        stride = 1 if balancer is None else len(self.balancers)
        goals = [(each, each.steps + steps) for each in self._sessions[balancer::stride]]
        wait_until(
            lambda: self._errors or all(session.steps >= goal for session, goal in goals),
            "the clients to make progress", timeout=CLIENT_TIMEOUT, interval=0.005,
        )
        if self._errors:
            raise self._errors[0]

    def _run(self, group, session):
        try:
            while not self._stopping.wait(self._pause):
                group.step(session)
                session.steps += 1
        except Exception as error:
            self._errors.append(error)
        finally:
            session.close()

    def _verify(self):
        for thread in self._threads:
            thread.join()
        if self._errors:
            raise self._errors[0]
        print(f"{self.steps} steps; failures: {dict(Counter(kind for kind, _ in self.failures))}")
        session = Session(self, "last")
        try:
            for group in self._groups:
                group.verify(session)
        finally:
            session.close()
        unexpected = [failure for failure in self.failures if failure[0] not in self._tolerate]
        assert not unexpected, f"{len(unexpected)} requests failed, first {unexpected[:3]}"
