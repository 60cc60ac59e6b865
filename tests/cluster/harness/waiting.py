"""Waiting for a condition rather than for a time."""

import time


def wait_until(condition, what=None, timeout=30.0, interval=0.02):
    """Returns the first true result of condition(). An OSError, such as a refused connection,
    counts as "not yet". `what` names the condition in the failure, and may be a function."""
    __tracebackhide__ = True
    deadline = time.monotonic() + timeout
    while True:
        try:
            last = condition()
            if last:
                return last
        except OSError as error:
            last = error
        if time.monotonic() > deadline:
            name = what() if callable(what) else what or "a condition"
            raise AssertionError(f"waited {timeout} s for {name} (last result: {last!r})")
        time.sleep(interval)
