"""Real files and real HTTP clients, on a cluster that splits under them."""

from pathlib import Path
from urllib.parse import quote

import pytest

from harness import build

pytestmark = [pytest.mark.unsanitized, pytest.mark.heavy]


def test_system_headers_come_back_byte_for_byte(sandbox):
    files = sorted(path for path in Path("/usr/include").rglob("*") if path.is_file())[:3000]
    assert len(files) > 1000
    cluster = sandbox.cluster(nodes=1, copies=1, max_items=len(files) // 4)
    writer, reader = (balancer["url"] for balancer in cluster.balancers())
    copies = [sandbox.directory / str(i) for i in range(len(files))]

    def curl(url, option, paths):
        config = "".join(
            f'url = "{url}/v1/keys{quote(str(file))}"\n{option} = "{path}"\n'
            for file, path in zip(files, paths)
        )
        options = ["--silent", "--show-error", "--fail", "--fail-early", "--globoff"]
        sandbox.run(["curl", *options, "--noproxy", "*", "--config", "-"], input=config)

    curl(writer, "upload-file", files)
    cluster.wait_settled(lambda view: len(view["virtual_nodes"]) >= 4)
    curl(reader, "output", copies)
    for file, copy in zip(files, copies):
        assert file.read_bytes() == copy.read_bytes(), file
        copy.unlink()


def test_ccache_gets_remote_hits_on_a_second_build_of_our_library(sandbox):
    cluster = sandbox.cluster(nodes=1, copies=1, max_items=40, secure=True)
    directory = sandbox.directory / "build"
    sandbox.run(
        ["meson", "setup", directory, build.SOURCE, "--buildtype=plain"],
        {"CC": "ccache cc", "CCACHE_DISABLE": "1"},
    )

    def build_through(balancer):
        """With an empty local cache. Returns ccache's statistics."""
        url = cluster.balancers()[balancer]["url"]
        environment = {
            "CCACHE_DIR": str(sandbox.directory / f"ccache-{balancer}"),
            "CCACHE_REMOTE_STORAGE": f"{url}/v1/objects/ccache|bearer-token={cluster.token}"
                                     "|connect-timeout=10000",
        }
        sandbox.run(["ninja", "-C", directory, "clean"])
        sandbox.run(["ninja", "-C", directory, "common/libcommon.a"], environment)
        lines = sandbox.run(["ccache", "--print-stats"], environment).stdout.splitlines()
        return {name: int(count) for name, count in map(str.split, lines)}

    first = build_through(0)
    cluster.wait_settled(lambda view: len(view["virtual_nodes"]) > 1)
    second = build_through(1)
    assert first["cache_miss"] > 20 and second["cache_miss"] == 0
    assert second["remote_storage_hit"] >= first["cache_miss"]
    assert first["remote_storage_error"] == second["remote_storage_error"] == 0
