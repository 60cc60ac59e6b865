"""What a newcomer does with a fresh copy of the source. The tests share one build of it."""

import re
import shutil
import signal

import pytest

from harness import HttpClient, build, fetch, wait_until

pytestmark = [pytest.mark.builds, pytest.mark.unsanitized, pytest.mark.heavy]

FREE_PORTS = ["--listen", "127.0.0.1:0", "--balancer-port", "0", "--redis-port", "0"]


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """Its name has a space, which scripts tend to trip over."""
    path = tmp_path_factory.mktemp("newcomer") / "ring cache"
    ignore = shutil.ignore_patterns(".git", "build", "build-*", "tests")
    return shutil.copytree(build.SOURCE, path, ignore=ignore)


@pytest.fixture(autouse=True)
def quick_compiler(sandbox):
    sandbox.environment.update(CC="cc", CFLAGS="-O0 -g0")


def has_started(master):
    return "curl" in master.output() or master.status is not None


def wait_for_build(script, directory):
    """A build takes as long as the machine's other work makes it, so each step is waited for."""
    def progress():
        return {*directory.glob("build.ninja"), *directory.glob("**/*.o")}

    while not has_started(script):
        before = progress()
        wait_until(
            lambda: has_started(script) or progress() - before, "the build's next step",
            timeout=110, interval=0.2,
        )


def wait_for_cluster(master):
    """The master's URL and view, from what it prints."""
    wait_until(lambda: has_started(master), "the master's banner")
    assert master.status is None
    url = re.search(r"http://[0-9.:]+", master.output())[0]
    return url, fetch("GET", url + "/v1/cluster").json()


@pytest.mark.time_limit(0)
def test_run_script_builds_and_serves_until_interrupted(sandbox, checkout):
    master = sandbox.start([checkout / "deploy/run.sh", *FREE_PORTS], cwd=sandbox.directory)
    wait_for_build(master, checkout / "build")
    _, view = wait_for_cluster(master)
    assert len(view["nodes"]) == 2
    first, second = (balancer["url"] for balancer in view["balancers"])
    assert fetch("PUT", first + "/v1/keys/colour", b"red").status == 201
    assert fetch("GET", second + "/v1/keys/colour").body == b"red"
    assert master.stop(signal.SIGINT) == 0
    assert sandbox.pids() == []


def test_demo_shows_a_split_and_cleans_up(sandbox, checkout):
    scratch = sandbox.directory / "tmp"
    scratch.mkdir()
    output = sandbox.run([checkout / "deploy/demo.sh"], {"TMPDIR": str(scratch)}).stdout
    before, after = output.split("The ring after the split")
    assert len(set(re.findall(r"process (\d+)", before))) == 1
    assert len(set(re.findall(r"process (\d+)", after))) == 2
    assert len(re.findall(r"^ +\d+  [a-z]+$", after, re.M)) == after.count("  ok  ") == 5
    assert sandbox.pids() == [] and list(scratch.iterdir()) == []


def test_demo_fails_if_a_key_is_lost(sandbox, checkout):
    curl = shutil.which("curl")
    sandbox.file("curl", f"""#!/bin/bash
        url=${{*: -1}}
        [[ $url == */keys/cherry && $* != *PUT* ]] && {curl} -s --noproxy '*' -X DELETE "$url"
        exec {curl} "$@"
    """).chmod(0o700)
    path = f"{sandbox.directory}:{sandbox.environment['PATH']}"
    demo = sandbox.run([checkout / "deploy/demo.sh"], {"PATH": path}, check=False)
    assert demo.returncode == 1 and "MISSING  cherry" in demo.stdout
    assert sandbox.pids() == []


def test_installed_programs_split_with_the_checkout_gone(sandbox, checkout):
    prefix, directory = sandbox.directory / "prefix", checkout / "build"
    again = ["--reconfigure"] if directory.exists() else []
    sandbox.run(["meson", "setup", *again, directory, checkout, "--prefix", prefix])
    sandbox.run(["meson", "install", "-C", directory])
    hidden = checkout.rename(checkout.with_name("hidden"))
    try:
        flags = ["--nodes", "1", "--copies", "1", "--max-items", "5", *FREE_PORTS]
        path = f"{prefix}/bin:{sandbox.environment['PATH']}"
        master = sandbox.start(["ringcache-master", *flags], env={"PATH": path}, cwd="/")
        url, view = wait_for_cluster(master)
        with HttpClient(view["balancers"][0]["url"]) as client:
            for key in "abcde":
                client.put(key, key).expect(201)
            wait_until(lambda: "move_finished" in fetch("GET", url + "/v1/events").text, "a split")
            assert [client.get(key).text for key in "abcde"] == list("abcde")
        assert fetch("GET", url + "/").status == 200
    finally:
        hidden.rename(checkout)


def test_missing_library_is_named_by_its_package(sandbox, checkout):
    nothing = {"PKG_CONFIG_LIBDIR": str(sandbox.directory), "CMAKE": "false"}
    setup = sandbox.run(["meson", "setup", sandbox.directory / "b", checkout], nothing, check=False)
    assert setup.returncode != 0 and "libevent-dev" in setup.stdout
