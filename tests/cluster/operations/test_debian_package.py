"""The way from `git clone` to a cluster that splits: by the README's steps, and by the package."""

import gzip
import os
import pwd
import re
import shutil
import signal
from pathlib import Path

import pytest

from harness import HttpClient, build, fetch, is_running, wait_until

pytestmark = [pytest.mark.unsanitized, pytest.mark.heavy, pytest.mark.builds]

ROLES = ("master", "balancer", "childnode")
UNITS = [f"ringcache-{name}.service" for name in ("master", "balancer@1", "childnode@1")]
SMALL_CLUSTER = [
    "--nodes", "1", "--copies", "1", "--max-items", "5", "--balancer-port", "0", "--redis-port", "0"
]


def start_master(sandbox, command, port, **options):
    master = sandbox.start([*command, "--listen", f"127.0.0.1:{port}", *SMALL_CLUSTER], **options)
    wait_until(lambda: "curl" in master.output() or master.status is not None, timeout=110)
    assert master.status is None, master.log()
    master.url = f"http://127.0.0.1:{port}"
    return master


def view_of(master):
    return fetch("GET", master.url + "/v1/cluster").json()


def assert_splits(master):
    """Returns the view after the split."""
    with HttpClient(view_of(master)["balancers"][0]["url"]) as client:
        for key in "abcde":
            client.put(key, key).expect(201)
        wait_until(lambda: "move_finished" in fetch("GET", master.url + "/v1/events").text)
        assert [client.get(key).text for key in "abcde"] == list("abcde")
    view = view_of(master)
    assert len(view["virtual_nodes"]) == 2
    return view


def unit_environment(unit):
    """What systemd would give the service: its Environment= lines, then its files."""
    text = Path(f"/lib/systemd/system/{unit}.service").read_text()
    lines = re.findall(r"^Environment=(.*)", text, re.M)
    for file in re.findall(r"^EnvironmentFile=(/.*)", text, re.M):
        lines += re.findall(r"^\w+=.*", Path(file).read_text(), re.M)
    return dict(line.split("=", 1) for line in lines)


@pytest.fixture(scope="module")
def checkout(module_sandbox):
    """A clone of what is committed, so a file that was never added is missing here too."""
    if not (build.SOURCE / ".git").exists() or not shutil.which("dpkg-deb"):
        pytest.skip("this needs a git repository, and Debian")
    path = module_sandbox.directory / "ring cache"
    module_sandbox.run(["git", "clone", "--depth", "1", build.SOURCE.as_uri(), path])
    return path


@pytest.fixture(scope="module")
def package(module_sandbox, checkout):
    """The optimiser would take most of the time, and has no part in what these tests check."""
    command = [checkout / "deploy/package.sh", module_sandbox.directory / "output"]
    done = module_sandbox.run(command, {"DEB_BUILD_OPTIONS": "noopt"}, timeout=600)
    assert "warning" not in done.stderr
    assert module_sandbox.run(["git", "status", "--porcelain"], cwd=checkout).stdout == ""
    return Path(done.stdout.strip())


@pytest.fixture
def installed(checkout, package, module_sandbox):
    """Installs the package, with the checkout gone, and then leaves the machine as it was."""
    traces = [Path(f"{top}/ringcache") for top in ("/etc", "/var/lib", "/usr/share/doc")]
    if os.geteuid() != 0:
        pytest.skip("only root can install a package")
    if any(path.exists() for path in traces):
        pytest.skip("ringcache is installed on this machine, and the test would purge it")
    had_account = any(account.pw_name == "ringcache" for account in pwd.getpwall())
    hidden = checkout.rename(checkout.with_name("hidden"))
    try:
        module_sandbox.run(["dpkg", "--install", package])
        yield
    finally:
        hidden.rename(checkout)
        module_sandbox.run(["dpkg", "--purge", "ringcache"])
        if not had_account:
            module_sandbox.run(["deluser", "--system", "ringcache"], check=False)
    assert not any(path.exists() for path in [*traces, Path("/usr/bin/ringcache-master")])


def test_clone_runs_a_cluster_that_splits(sandbox, checkout, package):
    # To spare a second build. install/test_newcomer.py has this script build from nothing.
    (checkout / "build").symlink_to("build-package")
    master = start_master(sandbox, ["deploy/run.sh"], sandbox.port(), cwd=checkout)
    assert_splits(master)
    assert master.stop() == 0


def test_package_depends_on_its_libraries_and_documents_its_flags(sandbox, package):
    depends = sandbox.run(["dpkg-deb", "--field", package, "Depends"]).stdout
    assert all(name in depends for name in ("libc6", "libevent", "libcjson", "libcurl"))
    assert "-dev" not in depends
    root = sandbox.directory / "root"
    sandbox.run(["dpkg-deb", "--extract", package, root])
    for role in ROLES:
        usage = sandbox.run([root / f"usr/bin/ringcache-{role}", "--help"]).stdout
        flags = set(re.findall(r"^  --([a-z-]+)", usage, re.M))
        page = gzip.decompress((root / f"usr/share/man/man1/ringcache-{role}.1.gz").read_bytes())
        entries = re.findall(r"^\.TP\n\\fB--([a-z-]+)", page.decode().replace(r"\-", "-"), re.M)
        assert set(entries) == flags
        settings = re.findall(r"RINGCACHE_(\w+)=", (root / f"etc/ringcache/{role}.env").read_text())
        assert settings and {name.lower().replace("_", "-") for name in settings} <= flags


def test_installed_units_verify_and_their_master_splits_and_restarts(installed, sandbox):
    verify = sandbox.run(["systemd-analyze", "verify", "--man=no", *UNITS])
    assert "ringcache" not in verify.stdout + verify.stderr

    # No systemd need run here, so this does what the unit asks of it.
    sandbox.run(["install", "-d", "-o", "ringcache", "-m", "700", "/var/lib/ringcache"])
    command = ["setpriv", "--reuid=ringcache", "--regid=ringcache", "--init-groups",
               "--no-new-privs", "/usr/bin/ringcache-master"]
    port, options = sandbox.port(), {"cwd": "/", "env": unit_environment("ringcache-master")}
    master = start_master(sandbox, command, port, **options)
    before = assert_splits(master)
    assert fetch("GET", master.url + "/dashboard.js").status == 200

    assert master.stop(signal.SIGTERM) == 0
    assert all(is_running(node["pid"]) for node in before["nodes"])
    after = view_of(start_master(sandbox, command, port, **options))
    assert [node["pid"] for node in after["nodes"]] == [node["pid"] for node in before["nodes"]]
    assert fetch("GET", after["balancers"][0]["url"] + "/v1/keys/a").text == "a"
