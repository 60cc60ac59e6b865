"""The checks of scripts and WATCH, fed with the faults that they are there for."""

import pytest

from checkers import Limiter, Lock, Transfers, Workload


@pytest.mark.parametrize("group, name, fault", [
    (Lock, "TAKE", "redis.call('set', KEYS[1], ARGV[1]) return 1"),
    (Limiter, "ASK", Limiter.ASK.replace(">=", ">")),
    (Limiter, "ASK", Limiter.ASK.replace("1)", "2)")),
    (Transfers, "MOVE", "redis.call('incr', KEYS[3]) " + Transfers.MOVE),
    (Transfers, "MOVE", "redis.call('incr', KEYS[1]) " + Transfers.MOVE),
])
def test_fault_in_a_script_is_caught(sandbox, group, name, fault):
    cluster, faulty = sandbox.cluster(nodes=1, copies=1, balancers=1), group("key")
    setattr(faulty, name, fault)
    with pytest.raises(AssertionError), Workload(cluster, faulty):
        pass
