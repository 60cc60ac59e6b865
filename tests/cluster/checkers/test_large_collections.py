"""The check of large collections, fed with a change that its client did not make."""

import pytest

from checkers import LargeCollections, Workload


def test_one_wrong_member_of_any_type_is_caught(sandbox):
    cluster = sandbox.cluster(nodes=1, copies=1, balancers=1)
    client = cluster.resp()
    for kind, name, *words in [
        ("hash", "HINCRBY", 7, 1), ("zset", "ZINCRBY", 1, 7), ("set", "SADD", -1),
        ("list", "LSET", 7, -1),
    ]:
        client.call("FLUSHALL")
        group = LargeCollections()
        with pytest.raises(AssertionError):
            with Workload(cluster, group) as workload:
                workload.advance(2)
                client.call(name, group.own.keys[kind], *words)
        assert group.checked
