"""What the benchmarks share: finding the binary, timing a deck, and printing a table.

    kantor = find_binary()
    run = measure(kantor, DECKS / "hydrogen.toml", {"l": 2}, threads=1)
    print_table(["deck", "seconds"], [["hydrogen", run.wall_seconds]])
"""

import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
DECKS = ROOT / "decks"
# The exit status of a run that wrote its results, but fell short of the tolerance.
MISSED_TOLERANCE = 3
GNU_TIME = shutil.which("time") if sys.platform == "linux" else None


@dataclass
class Usage:
    """What one process took, and what it printed."""

    wall_seconds: float
    cpu_seconds: float
    peak_megabytes: float
    output: str


@dataclass
class Measurement:
    """The fastest of several runs of one deck."""

    wall_seconds: float
    cpu_seconds: float
    # From run.json: without starting the process and writing the files.
    solve_seconds: float
    # Without GNU time this is never less than the memory of the Python process that started the run.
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
        runs = [_run_once(command, scratch / f"out-{k}", own_memory=k == 0) for k in range(repeats)]
        return replace(min(runs, key=lambda run: run.wall_seconds), peak_megabytes=runs[0].peak_megabytes)


def run_process(
    command: Sequence[str],
    folder: Path | None = None,
    given: str = "",
    own_memory: bool = True,
    accepted: Sequence[int] = (0,),
) -> Usage:
    """Runs `command` in `folder`, with `given` as its standard input.

    Linux charges a process with the memory of the one that started it. With `own_memory` that is
    GNU time and not Python, at the price of about a millisecond.
    """
    with tempfile.TemporaryDirectory() as name:
        source, output, messages, memory = (Path(name, file) for file in ("in", "out", "err", "memory"))
        source.write_text(given, encoding="utf-8")
        starter = [GNU_TIME, "-f", "%M", "-o", str(memory)] if own_memory and GNU_TIME else []
        with source.open() as stdin, output.open("w") as stdout, messages.open("w") as stderr:
            start = time.perf_counter()
            process = subprocess.Popen([*starter, *command], cwd=folder, stdin=stdin, stdout=stdout, stderr=stderr)
            _, status, usage = os.wait4(process.pid, 0)
            wall_seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode not in accepted:
            sys.exit(f"{' '.join(command)} failed:\n{messages.read_text(encoding='utf-8', errors='replace')}")
        peak = int(memory.read_text(encoding="utf-8").split()[-1]) if starter else usage.ru_maxrss
        return Usage(
            wall_seconds=wall_seconds,
            cpu_seconds=usage.ru_utime + usage.ru_stime,
            peak_megabytes=peak / (2**20 if sys.platform == "darwin" else 2**10),
            output=output.read_text(encoding="utf-8", errors="replace"),
        )


def _run_once(command: list[str], out: Path, own_memory: bool) -> Measurement:
    usage = run_process([*command, "--out", str(out)], own_memory=own_memory, accepted=(0, MISSED_TOLERANCE))
    record = json.loads((out / "run.json").read_text(encoding="utf-8"))
    return Measurement(
        wall_seconds=usage.wall_seconds,
        cpu_seconds=usage.cpu_seconds,
        solve_seconds=record["seconds"],
        peak_megabytes=usage.peak_megabytes,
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
