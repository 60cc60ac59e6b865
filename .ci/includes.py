"""Checks the includes of the product against the map in CONTRIBUTING.md.

A module is a .c file and the .h of the same name. Modules must form no cycle, and a folder may
include only itself, the folders that its row names, and whatever those may include."""

import graphlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

Graph = dict[str, set[str]]

ROW = re.compile(r"^\| `([\w/]+)/` \|.*\|([^|]*)\|$", re.MULTILINE)
INCLUDE = re.compile(r'^\s*#\s*include\s+"([^"]+)"', re.MULTILINE)


def read_map(root: Path) -> Graph:
    rows = ROW.findall((root / "CONTRIBUTING.md").read_text())
    return {folder: set(re.findall(r"`([\w/]+)/`", named)) for folder, named in rows}


def read_includes(root: Path, folders: Graph) -> Graph:
    tops = {folder.split("/")[0] for folder in folders}
    files = [path for top in tops for path in (root / top).rglob("*.[ch]")]
    return {str(path.relative_to(root)): set(INCLUDE.findall(path.read_text())) for path in files}


def find_cycle(graph: Graph) -> str | None:
    try:
        graphlib.TopologicalSorter({key: sorted(graph[key]) for key in sorted(graph)}).prepare()
    except graphlib.CycleError as error:
        return " -> ".join(reversed(error.args[1]))
    return None


def reach(folders: Graph, start: str) -> set[str]:
    return {start}.union(*(reach(folders, below) for below in folders.get(start, ())))


def module_graph(includes: Graph) -> Graph:
    modules: Graph = {}
    for file, included in includes.items():
        module = str(Path(file).with_suffix(""))
        others = {str(Path(header).with_suffix("")) for header in included} - {module}
        modules.setdefault(module, set()).update(others)
    return modules


def find_faults(root: Path) -> Iterator[str]:
    folders = read_map(root)
    if not folders:
        yield "CONTRIBUTING.md has no map"
    if cycle := find_cycle(folders):
        yield f"the map in CONTRIBUTING.md has a cycle: {cycle}"
        return
    includes = read_includes(root, folders)
    for file, included in sorted(includes.items()):
        folder = str(Path(file).parent)
        if folder not in folders:
            yield f"{file}: the map in CONTRIBUTING.md has no row for {folder}/"
            continue
        for header in sorted(included):
            if str(Path(header).parent) not in reach(folders, folder):
                yield f"{file}: {folder}/ may not include {header}; see CONTRIBUTING.md"
    if cycle := find_cycle(module_graph(includes)):
        yield f"modules include each other: {cycle}"


def main() -> int:
    root = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent.parent
    faults = list(find_faults(root))
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
