"""Running one problem, and judging its results."""

import csv
import resource
import subprocess
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

Row = dict[str, str]
Tables = Callable[[str], list[Row]]
# The deck's own numbers, and the exact ones, are rounded.
ROUNDING = 2e-14


class Miscount(Exception):
    """A table has more or fewer rows than the problem has answers."""


@dataclass
class Reading:
    """The true error of a result beside kantor's estimate of it."""

    name: str
    error: float
    estimate: float
    # What the tolerance is relative to.
    scale: float
    # How far the answer moves when the deck's numbers are rounded, where that is more than usual.
    slack: float = 0.0


@dataclass
class Trial:
    deck: str
    read: Callable[[Tables], list[Reading]]
    # The tolerance is 10⁻ⁿ, with n in this range.
    digits: tuple[int, int] = (5, 11)
    # The same problem put another way, where no answer is known. Its tables are named "twin/…".
    twin: str = ""


def number(row: Row, real: str, imaginary: str = "") -> complex:
    return complex(float(row[real]), float(row.get(imaginary, 0)))


def counted(rows: list[Row], count: int) -> list[Row]:
    if len(rows) != count:
        raise Miscount(f"{len(rows)} rows for {count}")
    return rows


def energies(
    table: str, exact: Sequence[complex], scales: Sequence[float], unit: float = 1.0
) -> Callable[[Tables], list[Reading]]:
    """Compares the levels or poles of a table with `exact`, which is in units of `unit`."""

    def read(tables: Tables) -> list[Reading]:
        rows = counted(tables(table), len(exact))
        return [
            Reading(f"E = {value}", abs(number(row, "energy", "energy_im") / unit - value), float(row["error"]) / unit, scale)
            for row, value, scale in zip(rows, exact, scales, strict=True)
        ]

    return read


def agreement(table: str, is_shared: Callable[[complex], bool], scale: float) -> Callable[[Tables], list[Reading]]:
    """Compares the levels or poles that a deck and its twin both ask for."""

    def read(tables: Tables) -> list[Reading]:
        both = ([(number(row, "energy", "energy_im"), float(row["error"])) for row in tables(name)] for name in (table, f"twin/{table}"))
        own, other = ([(energy, error) for energy, error in rows if is_shared(energy)] for rows in both)
        if len(own) != len(other):
            raise Miscount(f"{len(own)} rows, and {len(other)} in the twin")
        return [
            Reading(f"E = {energy}", abs(energy - again), error + more, 2 * max(abs(energy), scale))
            for (energy, error), (again, more) in zip(own, other, strict=True)
        ]

    return read


def verdict(binary: str, trial: Trial, tolerance: float, deck: Path, seconds: int) -> tuple[str, str]:
    """The kind of outcome, in capitals for a failure, and its details."""

    def tables(name: str) -> list[Row]:
        with (out / f"{name}.csv").open(encoding="utf-8") as file:
            return list(csv.DictReader(file))

    def limit_time() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))

    out, message, is_warned = deck.with_suffix(".out"), "", False
    decks = [(trial.deck, deck, out), (trial.twin, deck.with_suffix(".twin.toml"), out / "twin")]
    for text, path, folder in decks[: 2 if trial.twin else 1]:
        path.write_text(f"tolerance = {tolerance!r}\noutput.plots = false\n{text}", encoding="utf-8")
        command = [binary, "run", str(path), "--out", str(folder), "--quiet", "--threads", "1"]
        run = subprocess.run(command, capture_output=True, text=True, check=False, preexec_fn=limit_time)
        message = " ".join((message + " " + run.stderr).split())[:240]
        if run.returncode not in (0, 3):
            return "UNSOLVED", message or f"signal {-run.returncode}; the limit is {seconds} s"
        if run.returncode == 3 and "warning" not in run.stderr:
            return "WRONG", "exit status 3 without a warning"
        is_warned |= run.returncode == 3
    try:
        readings = trial.read(tables)
    except Miscount as miscount:
        return "warned" if is_warned else "WRONG", f"{miscount}. {message}"
    for kind in ("WRONG", "UNDERRATED"):
        for reading in readings:
            allowed = 3 * reading.estimate if is_warned or kind == "UNDERRATED" else tolerance * reading.scale
            if not reading.error <= allowed + ROUNDING * reading.scale + reading.slack:
                details = f"{reading.name} errs by {reading.error:.1e}, estimated {reading.estimate:.1e}. {message}"
                return "UNDERRATED" if is_warned else kind, details
    return "warned" if is_warned else "right", message
