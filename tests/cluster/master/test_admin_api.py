"""The admin API's answers to questions, and to mistakes."""

from urllib.parse import unquote_to_bytes

import pytest

from harness import key_path, paused

KEYS = [b"plain", b"a/b c+d", b"<b>\"\x00\xff", *(b"key-%d" % i for i in range(20))]


@pytest.fixture(scope="module")
def filled(module_sandbox):
    cluster = module_sandbox.cluster(vnodes=2, hash_seed=1, failure_timeout="4s")
    client = cluster.http()
    for key in KEYS:
        client.put(key, b"value").expect(201)
    return cluster


def test_samples_list_each_key_once_where_both_locators_put_it(filled):
    seen = []
    for entry in filled.view(items=1000)["virtual_nodes"]:
        for item in entry["sample"]:
            key = unquote_to_bytes(item["key"])
            seen.append(key)
            assert filled.admin("GET", key_path(key, "locate")).json() == filled.locate(key) == {
                "position": item["position"], "virtual_node": entry["position"],
                "primary": entry["primary"], "followers": entry["followers"],
            }
    assert sorted(seen) == sorted(KEYS)
    assert [len(entry["sample"]) for entry in filled.view(items=1)["virtual_nodes"]] == [1] * 4


def test_stalled_node_spoils_only_its_own_samples(filled):
    stalled = filled.nodes()[0]
    with paused(stalled["pid"]):
        entries = filled.view(items=1)["virtual_nodes"]
    for entry in entries:
        assert ("sample_error" in entry) == (not entry["sample"])
        assert ("sample_error" in entry) == (entry["primary"] == stalled["id"])


def test_split_counts_the_writes_just_before_it(sandbox):
    cluster = sandbox.cluster(nodes=1, copies=1, failure_timeout="1m")
    client = cluster.http()
    for key in KEYS[:7]:
        client.put(key, b"value").expect(201)
    cluster.split()
    cluster.wait_settled()
    assert [len(entry["sample"]) for entry in cluster.view(items=9)["virtual_nodes"]] == [3, 4]


@pytest.mark.parametrize("route, body, status, named", [
    ("GET /v1/cluster?items=1001", None, 400, "items"),
    ("GET /v1/cluster?items=", None, 400, "items"),
    ("GET /v1/cluster?item=1", None, 400, "item"),
    ("GET /v1/events?since=-1", None, 400, "since"),
    ("POST /v1/nodes", {"node": "n1"}, 400, "node"),
    ("POST /v1/nodes", {"id": 1}, 400, "id"),
    ("POST /v1/nodes", ["n1"], 400, "object"),
    ("POST /v1/nodes", {"id": "n99"}, 404, "n99"),
    ("POST /v1/balancers", {"port": "1"}, 400, "port"),
    ("DELETE /v1/nodes/b1", None, 404, "b1"),
    ("DELETE /v1/balancers/%ff%00", None, 404, "balancer"),
    ("POST /v1/virtual-nodes/4294967296/split", None, 400, "position"),
    ("POST /v1/virtual-nodes/12/split", None, 404, "12"),
    ("POST /internal/heartbeat", {}, 400, ""),
    ("PUT /v1/cluster", None, 405, ""),
])
def test_mistake_is_named_and_changes_nothing(filled, route, body, status, named):
    version = filled.wait_settled()["version"]
    error = filled.admin(*route.split(), body).expect(status).json()
    assert error["error"] and error["message"] and named in error["message"]
    assert filled.wait_settled()["version"] == version


def test_dashboard_may_load_nothing_from_elsewhere(filled):
    page = filled.admin("GET", "/").expect(200)
    assert page.headers["content-type"].startswith("text/html")
    policy = page.headers["content-security-policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy
