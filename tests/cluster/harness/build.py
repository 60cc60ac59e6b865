"""Where the source and the programs under test are, and those of the last release."""

import fcntl
import json
import os
import shutil
import subprocess
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[3]
RELEASE = "8d1d81d"
PROGRAMS = ("master", "balancer", "childnode")


def directory():
    return Path(os.environ.get("RINGCACHE_TEST_BUILD", SOURCE / "build-test")).resolve()


def program(name, folder=None):
    """The path of "master", "balancer" or "childnode", in that build or the one under test."""
    return (folder or directory()) / name / f"ringcache-{name}"


def option(name):
    """The value of one of meson's options in the build under test."""
    options = json.loads((directory() / "meson-info/intro-buildoptions.json").read_text())
    return next(each["value"] for each in options if each["name"] == name)


def is_sanitized():
    return option("b_sanitize") not in ("none", [])


def why_no_release():
    """None if release() has its source."""
    if not shutil.which("git"):
        return "git is not installed"
    if not (SOURCE / ".git").exists():
        return "this copy has no git history"
    found = subprocess.run(["git", "-C", SOURCE, "cat-file", "-e", f"{RELEASE}^{{commit}}"],
                           capture_output=True, text=True)
    if found.returncode != 0:
        return f"git cannot find commit {RELEASE} in this copy ({found.stderr.strip()})"
    return None


def release(optimization="0"):
    """The folder of a build of the last release's three programs. The first caller makes it, while
    others wait. Without optimization that takes the least time."""
    home = SOURCE / "build-release" / f"{RELEASE}-O{optimization}"
    home.parent.mkdir(exist_ok=True)
    with open(f"{home}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (home / "complete").exists():
            shutil.rmtree(home, ignore_errors=True)
            _build_release(home, optimization)
            (home / "complete").touch()
    return home / "build"


def _build_release(home, optimization):
    def run(*argv, **options):
        # Unless CC is set, meson uses ccache where it finds one, which only slows a first build.
        done = subprocess.run(argv, capture_output=True, env={"CC": "cc", **os.environ}, **options)
        assert done.returncode == 0, f"{argv}:\n{(done.stdout + done.stderr).decode()}"
        return done.stdout

    source, built = home / "source", home / "build"
    source.mkdir(parents=True)
    run("tar", "-x", "-C", source, input=run("git", "-C", SOURCE, "archive", RELEASE))
    run("meson", "setup", built, source, f"-Doptimization={optimization}", "-Ddebug=false")
    # One job a core, and fewer than ninja's own choice, since other tests run meanwhile.
    run("ninja", "-C", built, f"-j{len(os.sched_getaffinity(0))}",
        *(program(name, Path()) for name in PROGRAMS))
