"""What monitoring tools learn from INFO and CLIENT LIST."""

import re

import pytest
import redis

from harness import fetch, kill, metric, wait_until

pytestmark = pytest.mark.unsanitized


def scrape(port):
    page = fetch("GET", f"http://127.0.0.1:{port}/metrics").text
    return {name: float(value) for name, value in re.findall(r"^redis_(\S+) (\S+)$", page, re.M)}


def test_prometheus_redis_exporter_shows_the_whole_cluster(sandbox):
    cluster = sandbox.cluster(nodes=3, max_nodes=3, node_memory="2M", spawn="none", wait=False)
    nodes = [cluster.start_node(memory="2M") for _ in range(3)]
    cluster.wait_serving()
    port, client = sandbox.port(), cluster.resp(1)
    sandbox.start(["prometheus-redis-exporter", f"--web.listen-address=127.0.0.1:{port}",
                   f"--redis.addr=redis://{cluster.balancers()[0]['redis']}"])
    client.pipeline([("SET", n, "v" * 1000) for n in range(5000)] + [("FLUSHALL",)])
    client.pipeline(
        [("HSET", n, "f", "v") for n in range(300)] + [("EXPIRE", n, 999) for n in range(100)]
        + [("HGET", n, "f") for n in range(250, 320)] + [("SET", "brief", "", "PX", 1)]
        + [("SELECT", 5), ("ZADD", "z", 1, "m")]
    )

    def total(name):
        return sum(metric({"url": node.url}, name) for node in nodes)

    due = {
        "up": 1, 'db_keys{db="db0"}': 300, 'db_keys_expiring{db="db0"}': 100,
        'db_keys{db="db5"}': 1, "keyspace_hits_total": 50, "keyspace_misses_total": 20,
        "expired_keys_total": 1, "evicted_keys_total": total("evictions_total"),
    }
    assert due["evicted_keys_total"] > 1000
    cluster.wait_settled()
    wait_until(lambda: {**due, "memory_used_bytes": total("memory_used_bytes")}.items()
               <= scrape(port).items())

    kill(nodes[0].pid)
    cluster.wait_for(lambda view: view["settled"] and cluster.events("failover"))
    wait_until(lambda: due.items() <= scrape(port).items())


def test_client_list_is_read_by_redis_py(sandbox):
    cluster = sandbox.cluster(nodes=1, copies=1, balancers=1)
    other = cluster.resp()
    other.pipeline([("CLIENT", "SETNAME", "worker"), ("SELECT", 3), ("MULTI",), ("GET", "k")])
    with redis.Redis.from_url(f"redis://{cluster.balancers()[0]['redis']}") as client:
        own, rows = client.client_info(), client.client_list()
        [worker] = [row for row in rows if row["name"] == "worker"]
        assert [worker[name] for name in ("db", "multi", "flags", "cmd")] == ["3", "1", "x", "get"]
        assert worker["laddr"] == cluster.balancers()[0]["redis"] != worker["addr"]
        assert (own["id"], own["cmd"]) == (client.client_id(), "client|info")
        assert [row["name"] for row in client.client_list(client_id=[worker["id"]])] == ["worker"]
        with pytest.raises(redis.ResponseError, match="use --evict"):
            client.config_set("maxmemory-policy", "noeviction")
