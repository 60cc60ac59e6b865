"""/metrics of all three programs, and the alert rules that read them."""

import collections
import re

import pytest

from harness import MIB, Authority, build, fetch, speaking_tls, wait_until

pytestmark = pytest.mark.unsanitized

RULES = build.SOURCE / "deploy/prometheus"


def scrape(url):
    return fetch("GET", url + "/metrics").expect(200).text


def totals(*members):
    """Each sample's sum over these members, by its name and labels, without "ringcache_"."""
    sums = collections.Counter()
    for member in members:
        for name, value in re.findall(r"^ringcache_(\S+) (\S+)$", scrape(member["url"]), re.M):
            sums[name] += float(value)
    return sums


def assert_totals(members, expected):
    __tracebackhide__ = True
    found = totals(*members)
    assert {name: found.get(name) for name in expected} == expected


@pytest.fixture(scope="module")
def outputs(module_sandbox):
    """What a master, a balancer and a node print."""
    authority = Authority(module_sandbox)
    with speaking_tls(authority.context()):
        cluster = module_sandbox.cluster(**authority.issue("host"))
        cluster.http().put("colour", "red").expect(201)
        urls = [cluster.master.url, cluster.balancers()[0]["url"], cluster.nodes()[0]["url"]]
        return [scrape(url) for url in urls]


def test_promtool_accepts_every_programs_metrics(sandbox, outputs):
    check = ["promtool", "check", "metrics"]
    for output in outputs:
        sandbox.run(check, input=output)
        assert all(re.match("#|ringcache_", line) for line in output.splitlines())
    assert sandbox.run(check, input=outputs[0].replace("_total", ""), check=False).returncode != 0


def test_promtool_accepts_the_alerts_and_they_fire_when_they_should(sandbox):
    sandbox.run(["promtool", "check", "rules", RULES / "alerts.yml"])
    sandbox.run(["promtool", "test", "rules", RULES / "alerts_test.yml"])


def test_alerts_name_only_metrics_and_events_that_exist(outputs):
    rules, output = (RULES / "alerts.yml").read_text(), "".join(outputs)
    names = set(re.findall(r"ringcache_\w+", rules))
    events = set("|".join(re.findall(r'type=~?"(.*?)"', rules)).split("|"))
    assert names and names <= set(re.findall(r"^\w+", output, re.M))
    assert events and events <= set(re.findall(r'type="(\w+)"', output))


def test_manual_lists_exactly_the_metrics_that_exist(outputs):
    rows = re.findall(r"^\| (`.*?) \|", (build.SOURCE / "docs/monitoring.md").read_text(), re.M)
    listed = set(re.findall(r"`([a-z_]+)[`{]", "".join(rows)))
    assert listed == set(re.findall(r"^# TYPE ringcache_(\w+)", "".join(outputs), re.M))


def test_counters_match_a_known_workload(cluster):
    http, resp = cluster.http(0), cluster.resp(1)
    for number in range(30):
        http.put(f"key{number}", "value").expect(201)
    assert sum(http.get(f"key{number}").status == 200 for number in range(10, 35)) == 20
    http.delete("key0").expect(204)
    assert resp.pipeline(("SET", f"brief{number}", "x", "PX", 1) for number in range(7))
    assert resp.call("MGET", "key1", "key2", "key3", "key0").count(None) == 1

    assert_totals(cluster.balancers(), {
        'balancer_requests_total{door="http"}': 56,
        'balancer_request_duration_seconds_count{door="http"}': 56,
        'balancer_hits_total{door="http"}': 20,
        'balancer_misses_total{door="http"}': 5,
        'balancer_errors_total{door="http"}': 0,
        'balancer_requests_total{door="resp"}': 8,
        'balancer_request_duration_seconds_bucket{door="resp",le="+Inf"}': 8,
        'balancer_hits_total{door="resp"}': 3,
        'balancer_misses_total{door="resp"}': 1,
        'http_responses_total{code="201"}': 30,
        'http_responses_total{code="404"}': 5,
    })
    nodes = cluster.nodes()
    wait_until(lambda: totals(*nodes)["items"] == 2 * 29, "the brief keys to expire")
    assert_totals(nodes, {
        "node_hits_total": 23, "node_misses_total": 6, "expiries_total": 7, "evictions_total": 0,
        "memory_limit_bytes": 2 * 256 * MIB,
    })

    cluster.split()
    view = cluster.wait_settled(lambda view: sum(v["items"] for v in view["virtual_nodes"]) == 29)
    assert_totals([{"url": cluster.master.url}], {
        "leader": 1, "settled": 1, "moves": 0, "cluster_items": 29, "balancers": 2,
        "ring_version": view["version"], "virtual_nodes": len(view["virtual_nodes"]),
        "virtual_nodes_short_of_copies": 0, 'nodes{state="active"}': 3,
        'events_total{type="move_finished"}': len(cluster.events("move_finished")),
    })


def test_evictions_account_for_every_key_that_is_gone(sandbox):
    cluster = sandbox.cluster(nodes=1, max_nodes=1, node_memory="4M")
    cluster.resp().pipeline(("SET", f"key{number}", "x" * 4000) for number in range(2000))
    node = totals(*cluster.nodes())
    assert node["evictions_total"] > 0 and node["evictions_total"] + node["items"] == 2000
    assert 0 < node["memory_used_bytes"] <= node["memory_limit_bytes"]


def test_requests_that_no_node_answers_count_as_errors(sandbox):
    cluster = sandbox.cluster(nodes=0, spawn="none", request_timeout="100ms", wait=False)
    cluster.wait_for(lambda view: len(view["balancers"]) == 2, "the balancers")
    cluster.http().get("colour").expect(503)
    assert_totals(cluster.balancers(), {'balancer_errors_total{door="http"}': 1})
