"""What read leases gain where keys are hot, and what they cost where none is."""

import load
import services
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
