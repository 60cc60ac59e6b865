"""What read leases gain where keys are hot and cost where none is, and what a split for load gains.
"""

import time

import load
import services
from harness import throttled
from scenarios.throughput import compare, filled

ZIPF = 0.99


def leases(session, report):
    """skewed, uniform and write-heavy load with and without read leases; one hot key"""
    relieved, unharmed = {"node_cpu_us": {"at_most": 0.5}}, {"rate": {"at_least": 0.97}}
    with session.sandbox() as sandbox:
        ours, plain, redis = filled(
            services.ringcache(sandbox),
            services.ringcache(sandbox, "--hot-memory 0", hot_memory=0),
            services.redis(sandbox),
        )
        for title, shape, target in (
            ("Uniform, 1 % writes, pipeline 16", (16, 1), unharmed),
            ("Zipf, 50 % writes, pipeline 16", (16, 50, ZIPF), unharmed),
            ("Zipf, 1 % writes, pipeline 16", (16, 1, ZIPF), relieved),
            ("Zipf, 1 % writes, pipeline 1", (1, 1, ZIPF), relieved),
        ):
            compare(session, report, title, [ours, plain],
                    lambda to: load.drive(sandbox, to, session.seconds, *shape),
                    {plain.name: target}, charted=False)
        compare(session, report, "One client, one key, pipeline 1", [ours, plain, redis],
                lambda to: load.drive(sandbox, to, session.seconds, 1, 0, keys=1, connections=1),
                {redis.name: {"rate": {"at_least": 0.85}}}, charted=False)


def saturation(session, report):
    """the rate of a node that may use a part of a core, before and after it gives load away"""
    gains, waits = [], []
    for _ in range(session.rounds):
        with session.sandbox() as sandbox:
            ours, = filled(services.ringcache(sandbox, nodes=1, max_nodes=2))
            cluster = ours.cluster
            cluster.start_node(standby=True)

            def rate(seconds):
                return load.drive(sandbox, ours, seconds, 256, 50).rate

            with throttled(*(node["pid"] for node in cluster.nodes()), stopped=0.018):
                began, before = time.monotonic(), rate(session.seconds)
                while not cluster.events("move_finished"):
                    assert time.monotonic() < began + 60, f"nothing moved: {cluster.view()}"
                    rate(2)
                waits.append(time.monotonic() - began)
                gains.append(rate(session.seconds) / before)
    report.figure("Until half of the load has moved", waits, "s")
    report.figure("The rate then, against before", gains, "x", at_least=1.0)
