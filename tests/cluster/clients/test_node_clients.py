"""The current releases of Node.js's clients and of libraries on them, which come from npm."""

import json
import shutil
from pathlib import Path

import pytest

from harness import wait_until

pytestmark = [pytest.mark.unsanitized, pytest.mark.xdist_group("npm")]


@pytest.fixture(scope="module")
def project(module_sandbox):
    """A copy of node/, so that what npm installs stays out of the source tree."""
    path = shutil.copytree(Path(__file__).parent / "node", module_sandbox.directory / "node")
    options = ["--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund"]
    module_sandbox.run(["npm", "install", "--no-update-notifier", *options], cwd=path)
    return path


@pytest.mark.parametrize("library", ["node-redis", "ioredis"])
def test_node_client_keeps_working_through_a_split(sandbox, project, server, library):
    script = sandbox.start(["node", project / "exercise.mjs", library], env={"URL": server.url()})

    def check():
        assert script.status is None, script.log()

    server.through_a_split(check)
    assert server.cluster.resp(1).call("SET", "finish", "now") == "OK"
    wait_until(lambda: script.status is not None, "the script to finish")
    assert (script.status, script.log()) == (0, "")
    assert server.cluster.resp(1).call("GET", "rounds").decode() == script.output().strip()


def test_locks_and_limiters_count_exactly(sandbox, project, server):
    for url in server.url(), f"redis://{sandbox.redis()}":
        seen = sandbox.run(["node", project / "locks.mjs"], env={"URL": url}).stdout
        assert json.loads(seen) == {"admitted": 25, "counted": 20, "errors": []}
