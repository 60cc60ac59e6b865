"""Where the source and the programs under test are."""

import json
import os
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[3]


def directory():
    return Path(os.environ.get("RINGCACHE_TEST_BUILD", SOURCE / "build-test")).resolve()


def program(name):
    """The path of "master", "balancer" or "childnode"."""
    return directory() / name / f"ringcache-{name}"


def is_sanitized():
    options = json.loads((directory() / "meson-info/intro-buildoptions.json").read_text())
    return any(
        option["name"] == "b_sanitize" and option["value"] not in ("none", [])
        for option in options
    )
