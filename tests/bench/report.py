"""Prints figures as they come, and judges those that have a target."""

from statistics import median


def number(value):
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def spread(samples):
    low, high = min(samples), max(samples)
    return f" ({number(low)} to {number(high)})" if low != high else ""


class Report:
    def __init__(self):
        self.rates = {}  # for the chart: by title, then by contender
        self._met, self._missed = [], []

    def figure(self, title, samples, unit="", at_least=None, at_most=None):
        value = median(samples)
        line = f"{title}: {number(value)} {unit}".rstrip() + spread(samples)
        if at_least is not None or at_most is not None:
            met = value >= at_least if at_most is None else value <= at_most
            target = f">= {number(at_least)}" if at_most is None else f"<= {number(at_most)}"
            line += f"  [target {target}: {'met' if met else 'MISSED'}]"
            (self._met if met else self._missed).append(line)
        print(f"  {line}", flush=True)

    def ratio(self, title, ours, theirs, **target):
        """Taken round by round, since the runs of one round are closest in time."""
        self.figure(title, [a / b for a, b in zip(ours, theirs)], "x", **target)

    def throughput(self, title, services, results, charted=True):
        """`results` holds a list of load.Run for each service."""
        print(f"  {title}")
        for service, runs in zip(services, results):
            rates = [run.rate for run in runs]
            if charted:
                self.rates.setdefault(title, {})[service.name] = rates
            print(f"    {service.name:22}{number(median(rates)) + '/s' + spread(rates):38}"
                  f"p99 {number(median(run.p99_ms for run in runs)) + ' ms':10}"
                  f"server CPU {number(median(run.cpu_us for run in runs))} us/request", flush=True)

    def summarise(self):
        print(f"\n{len(self._met)} targets met, {len(self._missed)} missed")
        for line in self._missed:
            print(f"  {line}")
