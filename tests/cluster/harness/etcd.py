"""A real etcd cluster on loopback."""

from .http_client import fetch
from .waiting import wait_until


class Etcd:
    """`members` holds the processes, each with its client `.url`; `urls` lists them for --etcd."""

    def __init__(self, sandbox, count):
        self._sandbox = sandbox
        self._clients = [f"http://127.0.0.1:{sandbox.port()}" for _ in range(count)]
        self._peers = [f"http://127.0.0.1:{sandbox.port()}" for _ in range(count)]
        self.urls = ",".join(self._clients)
        self.members = [self._start(index) for index in range(count)]
        self.wait_healthy()

    def restart(self, index):
        """Kills a member if it still runs, and starts it again on its data. Does not wait."""
        self.members[index].kill()
        self.members[index] = self._start(index)

    def wait_healthy(self):
        for url in self._clients:
            wait_until(lambda: fetch("GET", url + "/health").status == 200, f"etcd at {url}")

    def _start(self, index):
        client, peer = self._clients[index], self._peers[index]
        member = self._sandbox.start([
            "etcd", f"--name=e{index}",
            f"--data-dir={self._sandbox.directory}/etcd-{client.rpartition(':')[2]}",
            f"--listen-client-urls={client}", f"--advertise-client-urls={client}",
            f"--listen-peer-urls={peer}", f"--initial-advertise-peer-urls={peer}",
            "--initial-cluster=" + ",".join(f"e{i}={url}" for i, url in enumerate(self._peers)),
            "--logger=zap", "--log-level=error",
        ])
        member.url = client
        return member
