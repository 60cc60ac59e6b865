"""Plants each bug of bugs.py in a copy of the source, and runs the simulation as CI does."""

import concurrent.futures
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from bugs import BUGS

ROOT = Path(__file__).resolve().parents[2]
SOURCE, BUILD = ROOT / "build-planted/source", ROOT / "build-planted/build"
COPIED = "meson.build meson_options.txt common balancer childnode master tests".split()


def run(*argv):
    done = subprocess.run(argv, capture_output=True, text=True, env={"CC": "cc", **os.environ})
    if done.returncode != 0:
        sys.exit(done.stdout + done.stderr)
    return done.stdout


def copy_if_changed(original, copy):
    if not os.path.exists(copy) or Path(original).read_bytes() != Path(copy).read_bytes():
        shutil.copy(original, copy)


def prepare():
    """Returns the simulation's command lines, less those that test its own checks."""
    SOURCE.mkdir(parents=True, exist_ok=True)
    for name in COPIED:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, SOURCE / name, copy_function=copy_if_changed,
                            dirs_exist_ok=True)
        else:
            copy_if_changed(ROOT / name, SOURCE / name)
    if not (BUILD / "build.ninja").exists():
        run("meson", "setup", BUILD, SOURCE, "-Dtests=true", "-Db_lto=false", "-Ddebug=false")
    run("ninja", "-C", BUILD, "tests/sim/simulate")
    tests = json.loads(run("meson", "introspect", BUILD, "--tests"))
    return [test["cmd"] for test in tests if test["name"].startswith("guarantees_hold")]


def first_failure(commands):
    """What the first run to fail says, or None."""
    runs = [subprocess.Popen([*argv, "--first-failure"], stdout=subprocess.PIPE, text=True)
            for argv in commands]
    with concurrent.futures.ThreadPoolExecutor(len(runs)) as pool:
        outputs = {pool.submit(each.communicate): each for each in runs}
        for output in concurrent.futures.as_completed(outputs):
            if status := outputs[output].returncode:
                for each in runs:
                    each.kill()
                return output.result()[0].partition("\n")[0] or f"it ends with status {status}"
    return None


def unit_failure(name):
    program = f"tests/unit/test_{name}"
    run("ninja", "-C", BUILD, program)
    done = subprocess.run([BUILD / program], capture_output=True, text=True)
    return done.stdout.splitlines()[-1] if done.returncode else None


def try_bug(bug, commands):
    path = SOURCE / bug.file
    text = path.read_text()
    if text.count(bug.right) != 1:
        sys.exit(f"{bug.name}: its text does not stand once in {bug.file}")
    try:
        path.write_text(text.replace(bug.right, bug.wrong))
        if bug.unit:
            return unit_failure(bug.unit)
        run("ninja", "-C", BUILD, "tests/sim/simulate")
        return first_failure(commands)
    finally:
        path.write_text(text)


def main(words):
    chosen = [bug for bug in BUGS if not words or any(word in bug.name for word in words)]
    if not chosen:
        sys.exit("no bug's name has any of those words")
    commands = prepare()
    failure = first_failure(commands) if not all(bug.unit for bug in chosen) else None
    for name in {bug.unit for bug in chosen if bug.unit}:
        failure = failure or unit_failure(name)
    if failure:
        sys.exit(f"it fails with no bug planted: {failure}")
    missed = 0
    for bug in chosen:
        failure = try_bug(bug, commands)
        missed += not failure
        print(f"caught  {bug.name}\n        {failure}" if failure else f"MISSED  {bug.name}",
              flush=True)
    print(f"{len(chosen) - missed} of {len(chosen)} planted bugs were caught")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
