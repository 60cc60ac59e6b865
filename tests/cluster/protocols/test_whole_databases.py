"""In a whole database every command is atomic. Elsewhere, keys of several positions are refused."""

import itertools

from checkers import Workload, wait_tidy
from harness import RespClient, kill, metric, paused, wait_until

ACROSS = """
    RENAME a b; RENAMENX a b; COPY a b; MSETNX b 1 c 1; LCS a b; BITOP OR b a; SMOVE set b m
    SUNION set b; SINTER set b; SDIFF set b; SINTERCARD 2 set b; SUNIONSTORE b set
    SINTERSTORE b set; SDIFFSTORE b set; LMOVE list b LEFT LEFT; RPOPLPUSH list b
    LMPOP 2 list b LEFT; ZMPOP 2 zset b MIN; ZRANGESTORE b zset 0 -1; ZUNION 2 zset b
    ZINTER 2 zset b; ZDIFF 2 zset b; ZINTERCARD 2 zset b; ZUNIONSTORE b 1 zset
    ZINTERSTORE b 1 zset; ZDIFFSTORE b 1 zset; COPY a a DB 1
"""


class Untagged:
    """Every step, of any client, must find what each transaction leaves: equal counters, a token
    under one of two names, a union of both its parts, and both keys of a pair or neither."""

    clients = 3

    def __init__(self):
        self.steps = itertools.count()
        self.names = {}

    def step(self, session):
        n = next(self.steps)
        if session.name not in self.names:
            session.resp("SET", f"{session.name}-here", "token")
            self.names[session.name] = "here", "there"
        watched = session.random.choice(list(self.names))
        renamed = [f"{session.name}-{name}" for name in self.names[session.name]]
        self.names[session.name] = self.names[session.name][::-1]
        changes = [("INCR", "left"), ("INCR", "right"), ("SADD", "plus", n), ("SADD", "minus", ~n)]
        reads = [("MGET", "left", "right"), ("EXISTS", f"{watched}-here", f"{watched}-there"),
                 ("EXISTS", "one", "two")]
        outcomes = session.pipeline([
            ("MULTI",), *changes, ("EXEC",), ("RENAME", *renamed),
            ("SUNIONSTORE", "all", "plus", "minus"),
            ("MSETNX", "one", n, "two", n) if n % 2 else ("DEL", "one", "two"), *reads,
        ])
        *_, union, _, (left, right), tokens, pair = (reply for reply, _, _ in outcomes)
        assert (union % 2, left, tokens, pair % 2) == (0, right, 1, 0)

    def verify(self, session):
        assert int(session.resp("GET", "left")[0]) == next(self.steps)


def test_untagged_keys_are_atomic_through_a_move_and_a_failover(sandbox):
    cluster = sandbox.cluster(nodes=3, whole_databases=0, failure_timeout="1s")
    assert cluster.locate("left") == cluster.locate("{tagged}")
    with Workload(cluster, Untagged()) as workload:
        for fault in (lambda node: cluster.drain(node["id"])), (lambda node: kill(node["pid"])):
            workload.advance()
            old = cluster.primary_of("left")
            fault(old)
            wait_until(lambda: cluster.locate("left")["primary"] != old["id"])
            cluster.wait_settled()


def test_keys_of_several_positions_are_refused_and_nothing_is_done(sandbox):
    client = sandbox.cluster(nodes=1, copies=1, whole_databases=1).resp()
    client.pipeline([("SET", "a", 1), ("SADD", "set", "m"), ("RPUSH", "list", "m"),
                     ("ZADD", "zset", 1, "m")])
    commands = [line.split() for line in ACROSS.strip().replace("\n", ";").split(";")]
    for reply in client.pipeline(commands) + client.pipeline([["MULTI"], *commands, ["EXEC"]])[-1]:
        assert reply.message.startswith("CROSSSLOT")
        assert "{tag}" in reply.message and "--whole-databases" in reply.message
    assert sorted(client.call("KEYS", "*")) == [b"a", b"list", b"set", b"zset"]
    assert client.pipeline([("SELECT", 1), ("DBSIZE",)]) == ["OK", 0]


def test_transaction_that_comes_before_its_balancer_has_a_ring_is_one_step_too(sandbox):
    cluster = sandbox.cluster(nodes=1, copies=1, balancers=0, whole_databases=0)
    address, [node] = f"127.0.0.1:{sandbox.port()}", cluster.nodes()
    with paused(cluster.master.pid):
        cluster.start_balancer(wait=False, redis_listen=address)
        client = wait_until(lambda: sandbox.own(RespClient(address)))
        client.send(b"MULTI\r\nSET a 1\r\nSET b 2\r\nRENAME a c\r\nEXEC\r\n")
        assert [client.read_reply() for _ in range(4)] == ["OK", *["QUEUED"] * 3]
    assert client.read_reply() == ["OK"] * 3
    assert metric(node, "node_requests_total") == 2  # and one that waited for the ring


def test_database_that_outgrows_its_node_is_reported_once(sandbox):
    cluster = sandbox.cluster(nodes=1, copies=1, node_memory="4M", whole_databases=2)
    client = cluster.resp()
    client.call("SELECT", 2)
    for batch in range(4):
        replies = client.pipeline(("SET", f"{batch}-{n}", "v" * 1000) for n in range(3000))
        assert set(replies) == {"OK"}
        wait_until(lambda: not batch or cluster.events("unsplittable"))
        view = cluster.wait_settled(lambda view: view["nodes"][0]["items"] == client.call("DBSIZE"))
    assert len(cluster.events("unsplittable")) == 1 and len(view["nodes"]) == 1


def test_they_are_fixed_when_the_cluster_is_made(sandbox):
    cluster = sandbox.cluster(whole_databases="0, 3", keep_children=True)
    assert cluster.resp().call("MSETNX", "a", 1, "b", 2) == 1
    refused = cluster.restart_master(whole_databases=3)
    assert refused.wait() == 1 and "made with --whole-databases 0,3" in refused.log()
    cluster.restart_master(whole_databases=None)
    cluster.wait_serving()
    wait_tidy(cluster, copies=2)
    assert cluster.resp().pipeline([("RENAME", "a", "c"), ("MGET", "b", "c")]) == [
        "OK", [b"2", b"1"]
    ]
