"""Several hosts on one machine: network namespaces on a bridge, with nftables for partitions.

While a Network is open, the test itself lives in a new namespace that holds the bridge and has no
way out. The namespaces have no names, so they vanish with their processes."""

import ctypes
import os
import shutil
import subprocess

from .waiting import wait_until

CLONE_NEWNET = 0x40000000
SUBNET = "10.77.0"
OWN_NAMESPACE = "/proc/thread-self/ns/net"


def why_unavailable():
    """None if this machine can run a Network."""
    for tool in ("unshare", "nsenter", "ip", "nft"):
        if not shutil.which(tool):
            return f"{tool} is not installed"
    script = "ip link add name hub type bridge && ip link add type veth && nft add table ip probe"
    probe = subprocess.run(["unshare", "--net", "sh", "-c", script], capture_output=True, text=True)
    return probe.stderr.strip() if probe.returncode else None


class Host:
    """`wrapper` runs a command on it, and suits Sandbox.start_program()."""

    def __init__(self, sandbox, number):
        self.address = f"{SUBNET}.{number}"
        pid = sandbox.start(["unshare", "--net", "sleep", "infinity"], f"host-{number}").pid
        namespace = f"/proc/{pid}/ns/net"
        wait_until(lambda: os.readlink(namespace) != os.readlink(OWN_NAMESPACE), "a namespace")
        self.wrapper = ["nsenter", f"--net={namespace}"]
        sandbox.run(["ip", "-batch", "-"], input=f"""
            link add name host{number} type veth peer name eth0 netns {pid}
            link set host{number} master hub up""".strip())
        sandbox.run([*self.wrapper, "ip", "-batch", "-"], input=f"""
            address add {self.address}/24 dev eth0
            link set eth0 up
            link set lo up""".strip())


class Network:
    """A context manager. The test reaches every host, whatever the partition."""

    def __init__(self, sandbox):
        self._sandbox = sandbox
        self._libc = ctypes.CDLL(None)
        self.hosts = []
        self._faulty = []

    def __enter__(self):
        self._home = os.open(OWN_NAMESPACE, os.O_RDONLY)
        assert self._libc.unshare(CLONE_NEWNET) == 0
        self._sandbox.run(["ip", "-batch", "-"], input=f"""
            link add name hub address 02:00:00:00:00:fe type bridge
            address add {SUBNET}.254/24 dev hub
            link set hub up
            link set lo up""".strip())
        return self

    def __exit__(self, *_):
        assert self._libc.setns(self._home, CLONE_NEWNET) == 0
        os.close(self._home)

    def add_host(self):
        self.hosts.append(Host(self._sandbox, len(self.hosts) + 1))
        return self.hosts[-1]

    def host_of(self, url):
        return next(host for host in self.hosts if f"//{host.address}:" in url)

    def others(self, *hosts):
        return [host for host in self.hosts if host not in hosts]

    def drop(self, senders, receivers, port=None):
        """Drops what the senders send to the receivers; with `port`, only what goes to it."""
        match = f"ip saddr {_set_of(senders)}" + (f" tcp dport {port}" if port else "")
        for receiver in receivers:
            self._add_rules(receiver, input=match)

    def isolate(self, *hosts):
        """Cuts these hosts off from the others, both ways. Each is cut off, and later healed, in
        one step: link by link, it would pass through other partitions on the way."""
        others = _set_of(self.others(*hosts))
        for host in hosts:
            self._add_rules(host, input=f"ip saddr {others}", output=f"ip daddr {others}")

    def heal(self):
        while self._faulty:
            self._sandbox.run([*self._faulty.pop().wrapper, "nft", "flush", "ruleset"])

    def _add_rules(self, host, **matches):
        """Drops what matches at each of these hooks."""
        script = "add table ip faults\n" + "".join(f"""
            add chain ip faults {hook} {{ type filter hook {hook} priority 0; }}
            add rule ip faults {hook} {match} drop
        """ for hook, match in matches.items())
        self._sandbox.run([*host.wrapper, "nft", "-f", "-"], input=script)
        self._faulty.append(host)


def _set_of(hosts):
    return "{ " + ", ".join(host.address for host in hosts) + " }"
