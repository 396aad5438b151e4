#!/usr/bin/env python3
"""Weaken each memory ordering and fence of the protocols in turn, and fail unless loom catches it.

Works on a temporary copy of the repository. Arguments, if any, select source files by name.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
ORDERING = "std::sync::atomic::Ordering::"
WEAKENINGS = [
    (r"\bfence\(SeqCst\)", f"fence({ORDERING}AcqRel)"),
    (r"\b(Acquire|Release)\b", f"{ORDERING}Relaxed"),
    (r"\bAcqRel\b", f"{ORDERING}Acquire"),
    (r"\bAcqRel\b", f"{ORDERING}Release"),
    (r"\.wake\(to\)", ".wake_after_fence(to)"),
]
# Each source file, and the checks that must notice.
CHECKS = {
    "src/comm/team.rs": ["checks::sleep"],
    "src/comm/tree.rs": ["checks::barrier", "checks::reduction", "checks::multirouter"],
    "src/comm/thread_pool.rs": ["checks::thread_pool"],
    "src/comm/lane.rs": ["checks::lanes"],
    "src/comm/lanes.rs": ["checks::lanes"],
    "src/gvt/fujimoto.rs": ["checks::gvt::fujimoto"],
}


@dataclass
class Mutant:
    """A source file with one ordering weakened."""

    description: str
    text: str


def mutants(source: str) -> Iterator[Mutant]:
    """Yield every way to weaken one ordering, leaving comments and imports alone."""
    lines = source.splitlines(keepends=True)
    for index, line in enumerate(lines):
        if line.lstrip().startswith(("//", "use ")):
            continue
        for pattern, weaker in WEAKENINGS:
            for match in re.finditer(pattern, line):
                changed = line[: match.start()] + weaker + line[match.end() :]
                yield Mutant(
                    f"{index + 1}: {match[0]} -> {weaker.replace(ORDERING, '')}",
                    "".join([*lines[:index], changed, *lines[index + 1 :]]),
                )


def cargo_test(copy: Path, *arguments: str) -> subprocess.CompletedProcess[str]:
    """Run the copy's model checks, building in a directory of its own."""
    settings = {"CARGO_TARGET_DIR": str(copy / "target"), "RUST_BACKTRACE": "0", "WARPLINE_LOOM_IN_PROCESS": "1"}
    return subprocess.run(
        ["cargo", "test", "--package", "loom-tests", *arguments],
        cwd=copy,
        env=os.environ | settings,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
    )


def failure(copy: Path, checks: str) -> str | None:
    """Return the first failure among the checks, or None if they pass. Any other outcome is fatal."""
    run = cargo_test(copy, "--", checks, "--nocapture", "--test-threads=1")
    if run.returncode == 0 and "running 0 tests" not in run.stdout:
        return None
    panic = re.search(r"thread 'checks::.* panicked at .*\n([^;\n]*)", run.stdout)
    if panic is None:
        sys.exit(f"{checks} did not run:\n{run.stdout}")
    return panic[1]


def survivors(copy: Path, file: str) -> int:
    """Try each mutant of one file against each of its checks, and count the misses."""
    source = (copy / file).read_text(encoding="utf-8")
    weakened = list(mutants(source))
    if not weakened:
        sys.exit(f"{file} has no ordering to weaken")
    for checks in CHECKS[file]:
        if reason := failure(copy, checks):
            sys.exit(f"{checks} fails with nothing weakened: {reason}")
    missed = 0
    for mutant in weakened:
        (copy / file).write_text(mutant.text, encoding="utf-8")
        for checks in CHECKS[file]:
            reason = failure(copy, checks)
            missed += reason is None
            verdict = "MISSED" if reason is None else f"caught ({reason})"
            print(f"{file}:{mutant.description}: {checks} {verdict}", flush=True)
    (copy / file).write_text(source, encoding="utf-8")
    return missed


def main() -> None:
    """Try the selected files, and exit with an error if loom missed anything."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="FILE", help="for example lanes.rs")
    names = parser.parse_args().names
    files = {Path(file).name: file for file in CHECKS}
    if unknown := [name for name in names if name not in files]:
        parser.error(f"{unknown[0]} is not one of {', '.join(files)}")
    with tempfile.TemporaryDirectory() as directory:
        copy = Path(directory) / "warpline"
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns("target", ".*"))
        missed = sum(survivors(copy, files[name]) for name in names or files)
    if missed:
        sys.exit(f"loom missed {missed} weakened orderings")
    print("loom caught every weakened ordering")


if __name__ == "__main__":
    main()
