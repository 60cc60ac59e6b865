"""Real build tools use the cluster as their remote cache. tests/build_tools.sh runs these."""

import json
import shutil

import pytest

pytestmark = [pytest.mark.build_tools, pytest.mark.time_limit(600)]

QUIET = {
    "CI": "true", "DO_NOT_TRACK": "1", "TURBO_TELEMETRY_DISABLED": "1", "TURBO_DAEMON": "false",
    "TURBO_NO_UPDATE_NOTIFIER": "1", "NX_DAEMON": "false", "NX_NO_CLOUD": "true",
    "NX_TUI": "false", "NO_COLOR": "1",
}
# Each real run leaves a line outside the project.
BUILD = "mkdir -p dist && cp input.txt dist/output.txt && echo ran >>../../../runs"
PACKAGES = ["one", "two"]


class Project:
    def __init__(self, sandbox, tool):
        self.sandbox, self.root = sandbox, sandbox.directory / "project"
        self.write("package.json", {
            "name": "project", "private": True, "packageManager": "npm@10.0.0",
            "workspaces": ["packages/*"], "devDependencies": {tool: "latest"},
        })
        self.write(".gitignore", "node_modules\ndist\n.turbo\n.nx\n")
        for name in PACKAGES:
            self.write(f"packages/{name}/package.json", {"name": name, "scripts": {"build": BUILD}})
        self.change_inputs("first")
        self.run("npm", "install", "--no-update-notifier", "--ignore-scripts", "--no-audit",
                 "--no-fund")
        self.run("git", "init", "--quiet")

    def write(self, name, content):
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).write_text(content if isinstance(content, str) else json.dumps(content))

    def change_inputs(self, text):
        self.text = text
        for name in PACKAGES:
            self.write(f"packages/{name}/input.txt", text)

    def run(self, *argv, env=None):
        home = {"XDG_CONFIG_HOME": str(self.sandbox.directory / "config")}
        return self.sandbox.run(argv, {**QUIET, **home, **(env or {})}, cwd=self.root, timeout=400)

    def count_real_runs(self, *argv, env):
        """Of a build that starts with no outputs and no local cache."""
        runs = self.sandbox.file("runs", "")
        for local in ".turbo", ".nx", *(f"packages/{name}/dist" for name in PACKAGES):
            shutil.rmtree(self.root / local, ignore_errors=True)
        self.run(*argv, env=env)
        for name in PACKAGES:
            assert (self.root / f"packages/{name}/dist/output.txt").read_text() == self.text
        return len(runs.read_text().split())


def check_remote_cache(sandbox, build, change_inputs):
    """build(url, password) returns how much it had to do anew."""
    cluster = sandbox.cluster(nodes=1, copies=1, secure=True, with_read_token=True)
    first, second = (balancer["url"] + "/v1/objects" for balancer in cluster.balancers())
    assert build(first, cluster.token) == len(PACKAGES)
    cluster.split()
    cluster.wait_settled(lambda view: len(view["virtual_nodes"]) > 1)
    assert build(second, cluster.token) == build(second, cluster.read_token) == 0

    stored = cluster.resp().call("DBSIZE")
    change_inputs("second")
    assert build(first, cluster.read_token) == len(PACKAGES)
    assert cluster.resp().call("DBSIZE") == stored
    assert '{code="403"}' in cluster.http(0).request("GET", "/metrics").text


def test_turborepo_with_signing(sandbox):
    project = Project(sandbox, "turbo")
    project.write("turbo.json", {
        "remoteCache": {"signature": True}, "tasks": {"build": {"outputs": ["dist/**"]}}})

    def build(url, password):
        return project.count_real_runs("node_modules/.bin/turbo", "run", "build", env={
            "TURBO_API": url + "/turbo", "TURBO_TOKEN": password, "TURBO_TEAM": "team",
            "TURBO_REMOTE_CACHE_SIGNATURE_KEY": "k" * 32,
        })

    check_remote_cache(sandbox, build, project.change_inputs)


def test_nx(sandbox):
    project = Project(sandbox, "nx")
    project.write("nx.json", {
        "analytics": False, "neverConnectToCloud": True, "cacheDirectory": ".nx/cache",
        "targetDefaults": {"build": {"cache": True, "outputs": ["{projectRoot}/dist"]}},
    })

    def build(url, password):
        return project.count_real_runs("node_modules/.bin/nx", "run-many", "-t", "build", env={
            "NX_SELF_HOSTED_REMOTE_CACHE_SERVER": url + "/nx",
            "NX_SELF_HOSTED_REMOTE_CACHE_ACCESS_TOKEN": password,
        })

    check_remote_cache(sandbox, build, project.change_inputs)


def test_sccache(sandbox):
    if not shutil.which("sccache") or "WebDAV:    true" not in sandbox.run(
            ["sccache", "--help"]).stdout:
        pytest.skip("no sccache with WebDAV is on PATH; Debian's lacks it")

    def change_inputs(text):
        for name in PACKAGES:
            sandbox.file(f"{name}.c", f'const char *{name} = "{text}";\n')

    def build(url, password):
        env = {"SCCACHE_WEBDAV_ENDPOINT": url, "SCCACHE_WEBDAV_KEY_PREFIX": "sccache",
               "SCCACHE_WEBDAV_TOKEN": password, "SCCACHE_SERVER_PORT": str(sandbox.port())}
        sandbox.run(["sccache", "--start-server"], env)
        for name in PACKAGES:
            sandbox.run(["sccache", "cc", "-c", f"{name}.c"], env, cwd=sandbox.directory)
        shown = sandbox.run(["sccache", "--show-stats", "--stats-format=json"], env).stdout
        sandbox.run(["sccache", "--stop-server"], env)
        return sum(json.loads(shown)["stats"]["cache_misses"]["counts"].values())

    change_inputs("first")
    check_remote_cache(sandbox, build, change_inputs)
