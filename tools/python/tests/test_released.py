"""The package still does what it did when it was released: see `docs/compatibility.md`."""

import subprocess
import sys
from pathlib import Path

RELEASED = Path(__file__).resolve().parents[3] / "tests" / "released"


def test_the_released_program_prints_every_recorded_line():
    command = [sys.executable, RELEASED / "python" / "program.py", RELEASED / "data"]
    printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, timeout=280, check=True).stdout.splitlines()
    recorded = (RELEASED / "data" / "python.txt").read_text().splitlines()
    lost = [line for line in recorded if line not in printed]
    assert recorded and not lost, f"new lines: {[line for line in printed if line not in recorded]}"
