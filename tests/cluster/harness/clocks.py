"""A wrong wall clock for one process, through libfaketime."""

import glob

import pytest


def wrong_clock(offset):
    """The `env` of a process whose wall clock is off by `offset`, such as "+2h". Its steady clocks
    stay true. ASan refuses a preloaded library, so mark the test `unsanitized`."""
    found = [
        path for folder in ("/usr/lib*", "/usr/lib/*", "/usr/local/lib")
        for path in glob.glob(f"{folder}/faketime/libfaketimeMT.so.1")
    ]
    if not found:
        pytest.skip("libfaketime is not installed")
    return {"LD_PRELOAD": found[0], "FAKETIME": offset, "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
