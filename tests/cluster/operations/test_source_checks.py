"""The checks on the source tree can fail, and the lists that are kept beside it are up to date."""

import re
import runpy
import subprocess
import sys

import pytest

from harness.build import SOURCE

MAP = """
| folder | holds | may include |
|---|---|---|
| `app/low/` | x | |
| `app/middle/` | x | `app/low/` |
| `app/` | x | `app/middle/` |
"""
SOUND = {
    "app/main.c": ["app/low/a.h", "app/middle/c.h"],
    "app/middle/c.c": ["app/middle/c.h", "app/low/b.h"],
    "app/low/a.c": ["app/low/a.h", "app/low/b.h"],
    "app/low/b.h": [],
}


@pytest.mark.parametrize("added, complaint", [
    ({}, ""),
    ({"app/low/d.c": ["app/middle/c.h"]}, "app/low/d.c: app/low/ may not include app/middle/c.h"),
    ({"app/low/b.c": ["app/low/a.h"]}, "each other: app/low/a -> app/low/b -> app/low/a"),
    ({"app/new/e.c": []}, "has no row for app/new/"),
])
def test_includes_against_the_map_are_refused(tmp_path, added, complaint):
    (tmp_path / "CONTRIBUTING.md").write_text(MAP)
    for name, headers in {**SOUND, **added}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("".join(f'#include "{header}"\n' for header in headers))
    done = subprocess.run([sys.executable, "-B", SOURCE / ".ci/includes.py", tmp_path],
                          capture_output=True, text=True)
    assert done.returncode == bool(complaint)
    assert complaint in done.stderr and done.stderr.count("\n") == bool(complaint)


def test_each_planted_bug_still_has_its_place():
    bugs = runpy.run_path(SOURCE / "tests/planted/bugs.py")["BUGS"]
    assert len(bugs) >= 12
    assert [bug.name for bug in bugs if (SOURCE / bug.file).read_text().count(bug.right) != 1] == []


def test_docs_list_every_command_and_no_other(sandbox):
    page = (SOURCE / "docs/redis.md").read_text()
    table = page[page.index("| group | commands |"):].partition("\n\n")[0]
    listed = set()
    for name, inside in re.findall(r"([A-Z_]{2,})(?: \(([A-Z ]+)\))?", table):
        listed |= {name, *(f"{name}|{word}" for word in inside.split())}
    known = sandbox.cluster(nodes=1, copies=1, balancers=1).resp().call("COMMAND", "LIST")
    assert listed == {name.decode().upper() for name in known if not name.endswith(b"|help")}


@pytest.mark.parametrize("page", ["CONTRIBUTING.md", "docs/architecture.md"])
def test_maps_of_the_code_name_what_exists(page):
    tops = "common", "balancer", "childnode", "master", "tests/unit"
    code = "".join(path.read_text() for top in tops for path in (SOURCE / top).rglob("*.[ch]"))
    text = (SOURCE / page).read_text()
    paths = re.findall(r"`(?!build)([\w.]+/[\w./]*)`", text)
    assert paths and [path for path in paths if not (SOURCE / path).exists()] == []
    names = set(re.findall(r"(?<![\w/.])[a-z]+(?:_[a-z]+)+(?![\w/.])", text))
    assert names and [name for name in names if not re.search(rf"\b{name}\b", code)] == []
