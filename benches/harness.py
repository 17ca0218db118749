"""What the benchmarks share: finding the binary, timing a deck, and printing a table.

    kantor = find_binary()
    run = measure(kantor, DECKS / "hydrogen.toml", {"l": 2}, threads=1)
    print_table(["deck", "seconds"], [["hydrogen", run.wall_seconds]])
"""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
DECKS = ROOT / "decks"
# The exit status of a run that wrote its results, but fell short of the tolerance.
MISSED_TOLERANCE = 3


@dataclass
class Measurement:
    """The fastest of several runs of one deck."""

    wall_seconds: float
    cpu_seconds: float
    # From run.json: without starting the process and writing the files.
    solve_seconds: float
    # Linux counts in the Python process that started the run, so this never falls below some 10 MB.
    peak_megabytes: float
    record: dict[str, Any]
    # The text of each CSV file, by its name without the ending.
    tables: dict[str, str]

    def rows(self, table: str) -> list[dict[str, str]]:
        return list(csv.DictReader(self.tables[table].splitlines()))

    def column(self, table: str, name: str) -> list[float]:
        return [float(row[name] or "nan") for row in self.rows(table)]


def find_binary(given: str | None = None) -> Path:
    """The path `given`, or else the script's first argument, or else the release build."""
    if given is None and len(sys.argv) > 1:
        given = sys.argv[1]
    path = Path(given) if given else ROOT / "target" / "release" / "kantor"
    if not path.is_file():
        sys.exit(f"there is no {path}: run `cargo build --release`, or give the binary's path")
    return path.resolve()


def measure(
    binary: Path,
    deck: str | Path,
    settings: Mapping[str, object] | None = None,
    threads: int = 1,
    repeats: int = 3,
) -> Measurement:
    """Runs a deck, given as its text or its path, with `settings` as --set options."""
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        if isinstance(deck, str):
            (scratch / "deck.toml").write_text(deck, encoding="utf-8")
            deck = scratch / "deck.toml"
        command = [str(binary), "run", str(deck), "--quiet", "--threads", str(threads)]
        for key, value in (settings or {}).items():
            command += ["--set", f"{key}={str(value).lower() if isinstance(value, bool) else value}"]
        runs = (_run_once(command, scratch / f"out-{k}") for k in range(repeats))
        return min(runs, key=lambda run: run.wall_seconds)


def _run_once(command: list[str], out: Path) -> Measurement:
    with tempfile.TemporaryFile("w+", encoding="utf-8") as messages:
        start = time.perf_counter()
        process = subprocess.Popen([*command, "--out", str(out)], stderr=messages)
        _, status, usage = os.wait4(process.pid, 0)
        wall_seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode not in (0, MISSED_TOLERANCE):
            messages.seek(0)
            sys.exit(f"{' '.join(command)} failed:\n{messages.read()}")
    record = json.loads((out / "run.json").read_text(encoding="utf-8"))
    return Measurement(
        wall_seconds=wall_seconds,
        cpu_seconds=usage.ru_utime + usage.ru_stime,
        solve_seconds=record["seconds"],
        peak_megabytes=usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10),
        record=record,
        tables={path.stem: path.read_text(encoding="utf-8") for path in out.glob("*.csv")},
    )


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints a Markdown table, with real numbers to three digits."""
    body = [[f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(header, *body, strict=True)]
    for line in [header, ["-" * width for width in widths], *body]:
        cells = (cell.ljust(width) for cell, width in zip(line, widths, strict=True))
        print("| " + " | ".join(cells) + " |")
    print(flush=True)
