"""Measures ringcache beside its peers, on loopback. Each figure is a median, with its range."""

import argparse
import os
import platform
import resource
import sys
import traceback
from pathlib import Path

import chart
from report import Report
from scenarios import (
    data_types, dumps, eviction, failover, fills, growth, heavy, hot_keys, memory, moves, release,
    scripts, throughput, tls,
)
from session import Session

SCENARIOS = {
    "http": throughput.http,
    "resp": throughput.resp,
    "light": throughput.light,
    "copies": throughput.copies,
    "large": throughput.large_values,
    "types": data_types.rates,
    "types-memory": data_types.footprint,
    "types-waits": data_types.waits,
    "types-growth": data_types.growth,
    "scripts": scripts.rates,
    "hot-keys": hot_keys.leases,
    "saturation": hot_keys.saturation,
    "stampede": fills.stampede,
    "tls": tls.costs,
    "dumps": dumps.save_and_load,
    "release": release.rates,
    "heavy": heavy.waits,
    "footprint": memory.footprint,
    "rounding": memory.rounding,
    "reclaim": memory.reclaim,
    "idle": memory.idle,
    "eviction": eviction.misses,
    "move": moves.speed,
    "move-latency": moves.latency,
    "growth": growth.items,
    "lists": growth.lists,
    "failover": failover.recovery,
}


def positive(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)


def parse_options():
    listing = "\n".join(f"  {name:14}{run.__doc__}" for name, run in SCENARIOS.items())
    parser = argparse.ArgumentParser(
        prog="tests/bench/run.sh", description=__doc__, epilog=f"scenarios:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("scenarios", nargs="*", metavar="scenario", help="default: all")
    parser.add_argument("--trace", nargs="+", action="extend", default=[], type=Path,
                        metavar="PATH", help="big-endian 32-bit keys, plain or .xz, for eviction")
    parser.add_argument("--rounds", type=positive, default=3, help="default: 3")
    parser.add_argument("--seconds", type=positive, default=3, help="of each timed run; default: 3")
    parser.add_argument("--chart", type=Path, metavar="PATH",
                        help="draw the request rates there as SVG, such as docs/performance.svg")
    options = parser.parse_args()
    for name in set(options.scenarios) - set(SCENARIOS):
        parser.error(f"no scenario is called {name!r} (choose from {', '.join(SCENARIOS)})")
    for path in options.trace:
        if not path.is_file():
            parser.error(f"--trace: {path} is not a file")
    return options


def describe_machine():
    models = [line.partition(":")[2].strip()
              for line in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in line]
    model = models[0] if models else platform.machine()
    return f"{len(os.sched_getaffinity(0))} cores of {model}, Linux {platform.release()}"


def main():
    options = parse_options()
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 65536), most_files))
    print(f"{describe_machine()}; load average {os.getloadavg()[0]:.1f}; "
          f"{options.rounds} rounds of {options.seconds} s")

    report, broken = Report(), []
    for name in options.scenarios or SCENARIOS:
        print(f"\n== {name}: {SCENARIOS[name].__doc__}", flush=True)
        try:
            SCENARIOS[name](Session(options), report)
        except (AssertionError, OSError):
            traceback.print_exc()
            broken.append(name)
    report.summarise()
    if options.chart and report.rates:
        options.chart.write_text(chart.draw(report.rates, describe_machine()))
    elif options.chart:
        print("No chart: none of these scenarios compares request rates.")
    if broken:
        sys.exit(f"Could not measure: {', '.join(broken)}")


if __name__ == "__main__":
    main()
