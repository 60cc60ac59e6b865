"""deploy/packages.sh, with stand-ins for the tools that would change the machine."""

import pytest

from harness import build

pytestmark = pytest.mark.unsanitized

# Functions take the place of commands. Every package is installed but those in $MISSING.
STAND_INS = """
as_root() { echo "$*" >>"$CALLS"; }
sudo() { exit 9; }
apt-get() { exit 9; }
apt-cache() { [[ $2 != "$AVAILABLE" ]] || echo "  Candidate: 9.2.1-1"; }
dpkg-query() { [[ " $MISSING " != *" ${4-} "* ]] && printf installed; }
"""


def install(sandbox, groups, missing, available=""):
    """Returns what it said, and what it ran as root."""
    calls = sandbox.file("calls", "")
    script = f'set -euo pipefail; source "$0"; {STAND_INS} install_packages {groups}'
    environment = {"CALLS": str(calls), "MISSING": missing, "AVAILABLE": available}
    done = sandbox.run(["bash", "-c", script, build.SOURCE / "deploy/packages.sh"], environment)
    return done.stderr, calls.read_text().splitlines()


def test_nothing_happens_when_nothing_is_missing(sandbox):
    assert install(sandbox, "build", missing="libllhttp-dev shellcheck") == ("", [])


def test_only_missing_packages_are_named_and_installed(sandbox):
    said, (update, installation) = install(sandbox, "build lint", missing="meson mypy")
    assert said == "Installing missing Debian packages: meson mypy\n"
    assert update.startswith("apt-get update") and installation.endswith("=0 meson mypy")


@pytest.mark.parametrize("available, chosen", [("libllhttp-dev",) * 2, ("", "node-llhttp")])
def test_llhttp_comes_as_a_library_where_debian_has_one(sandbox, available, chosen):
    _, calls = install(sandbox, "build", "libllhttp-dev node-llhttp", available)
    assert calls[-1].endswith(f"=0 {chosen}")
