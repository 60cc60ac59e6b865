"""What a scenario is given: the options, sandboxes for its processes, and rounds."""

import contextlib
import tempfile
from pathlib import Path

from harness import Sandbox, build


def tool(name):
    """The path of a program of tools/."""
    return build.directory() / "tests/bench" / name


class Session:
    def __init__(self, options):
        self.rounds, self.seconds, self.traces = options.rounds, options.seconds, options.trace

    @contextlib.contextmanager
    def sandbox(self):
        with tempfile.TemporaryDirectory(prefix="ringcache-bench-") as directory:
            with Sandbox(Path(directory)) as sandbox:
                yield sandbox

    def alternate(self, contenders, measure):
        """Calls measure() on each in turn, round after round, and reverses the order each time, so
        that a drift in the machine's speed favours none. Returns each one's results, as a list."""
        turns = [(contender, []) for contender in contenders]
        for number in range(self.rounds):
            for contender, results in reversed(turns) if number % 2 else turns:
                results.append(measure(contender))
        return [results for _, results in turns]
