"""Time evolution on one thread: time to a given accuracy, beside peers, and memory against steps.

    python3 benches/evolution.py [BINARY]

The split-operator peer needs NumPy and SciPy, and the other one QuTiP. A row is left out without them.
"""

import importlib
import importlib.util
import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from harness import DECKS, find_binary, measure, print_table

BARRIER = (DECKS / "sweeping-barrier.toml").read_text(encoding="utf-8")
BARRIER = BARRIER.replace("continuum =", "# continuum =")
BARRIER_SETTINGS: dict[str, object] = {"v": 0.5, "duration": 40, "evolution.times": 20}
BARRIER_ERROR = 1.3e-9
# The grid of the split-operator peer: the smallest that reaches BARRIER_ERROR.
HALF_WIDTH, GRID_POINTS = 192.0, 3072

OSCILLATOR = """
[axis.x]
range = [-inf, inf]
kinetic = 0.5
[equation]
potential = "x^2/2 - x*exp(-t^2/2)"
[evolution]
initial = "pi^(-1/4)*exp(-x^2/2)"
start = -9
times = 9
[output]
wavefunctions = false
"""
SURVIVAL = math.exp(-math.pi / math.e)
SURVIVAL_ERROR = 1e-9

Row = list[object]


def fastest(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    seconds = math.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds = min(seconds, time.perf_counter() - start)
    return seconds, result


def split_operator(steps: int) -> Any:
    """Ψ on the grid, by Yoshida's sixth-order composition of Strang steps."""
    np, fft = importlib.import_module("numpy"), importlib.import_module("scipy.fft")
    x = np.linspace(-HALF_WIDTH, HALF_WIDTH, GRID_POINTS, endpoint=False)
    k = 2 * np.pi * fft.fftfreq(GRID_POINTS, x[1] - x[0])
    outer = [0.784513610477560, 0.235573213359357, -1.17767998417887]
    shares = [*outer, 1 - 2 * sum(outer), *reversed(outer)]
    step, t = 40 / steps, -20.0
    # Kinetic half steps are merged, and the potential acts only where it is not zero.
    halves = [(a + b) / 2 for a, b in zip([shares[-1], *shares[:-1]], shares, strict=True)]
    drifts = [np.exp(-0.5j * share * step * k**2) for share in halves]
    near = slice(*np.searchsorted(x, [-26, 26]))
    well = 15 / 8 / np.cosh(x[near]) ** 2
    edge = np.exp(-0.25j * shares[0] * step * k**2)
    spectrum = fft.fft(np.sqrt(2 / np.pi) / np.cosh(x) ** 1.5) / edge
    for _ in range(steps):
        for share, drift in zip(shares, drifts, strict=True):
            psi = fft.ifft(spectrum * drift, overwrite_x=True)
            potential = 15 / 8 / np.cosh(x[near] - 0.5 * (t + share * step / 2)) ** 2 - well
            psi[near] *= np.exp(-1j * share * step * potential)
            spectrum, t = fft.fft(psi, overwrite_x=True), t + share * step
    return fft.ifft(spectrum * edge)


def barrier_rows(binary: Path) -> list[Row]:
    spacing = 2 * HALF_WIDTH / GRID_POINTS
    grid = f"{{ x = {{ from = {-HALF_WIDTH}, to = {HALF_WIDTH - spacing}, count = {GRID_POINTS} }} }}"

    def on_grid(tolerance: float) -> list[complex]:
        more = {"tolerance": tolerance, "output.wavefunctions": True, "output.points": grid}
        run = measure(binary, BARRIER, BARRIER_SETTINGS | more, repeats=1)
        parts = (run.column("evolution-wavefunctions", part) for part in ("re", "im"))
        return [complex(re, im) for re, im in zip(*parts, strict=True)]

    reference = on_grid(1e-11)

    def error(values: Any) -> float:
        return math.sqrt(spacing * sum(abs(a - b) ** 2 for a, b in zip(values, reference, strict=True)))

    rows: list[Row] = []
    loosest = next(t for t in (1e-7, 3e-8, 1e-8, 3e-9, BARRIER_ERROR) if error(on_grid(t)) <= BARRIER_ERROR)
    for tolerance in (BARRIER_ERROR, loosest):
        seconds = measure(binary, BARRIER, BARRIER_SETTINGS | {"tolerance": tolerance}).wall_seconds
        rows.append(["sweeping barrier", f"kantor, tolerance {tolerance:g}", error(on_grid(tolerance)), seconds, ""])
    if importlib.util.find_spec("scipy"):
        for steps in (round(400 * 1.15**k) for k in range(20)):
            found = fastest(partial(split_operator, steps), 1)
            if error(found[1]) <= BARRIER_ERROR:
                break
        rows.append(["sweeping barrier", f"SciPy, {steps} steps", error(found[1]), found[0], found[0] / seconds])
    return rows


def qutip_survival(levels: int, tolerance: float) -> float:
    qutip = importlib.import_module("qutip")
    ground, position = qutip.basis(levels, 0), qutip.position(levels)
    hamiltonian = [qutip.num(levels), [-position, lambda t: math.exp(-t * t / 2)]]
    options = {"method": "vern9", "atol": tolerance, "rtol": tolerance, "max_step": 1.0}
    last = qutip.sesolve(hamiltonian, ground, [-9, 9], options=options).states[-1]
    return float(abs(last.overlap(ground)) ** 2)


def oscillator_rows(binary: Path) -> list[Row]:
    runs = ((t, measure(binary, OSCILLATOR, {"tolerance": t}, repeats=9)) for t in (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9))
    tolerance, run = next(r for r in runs if abs(r[1].column("evolution", "survival")[0] - SURVIVAL) <= SURVIVAL_ERROR)
    error = abs(run.column("evolution", "survival")[0] - SURVIVAL)
    rows: list[Row] = [["forced oscillator", f"kantor, tolerance {tolerance:g}", error, run.solve_seconds, ""]]
    if importlib.util.find_spec("qutip"):
        settings = ((levels, 10.0**-digits) for digits in range(7, 14) for levels in (12, 16, 20, 30))
        best = next(s for s in settings if abs(qutip_survival(*s) - SURVIVAL) <= SURVIVAL_ERROR)
        seconds, survival = fastest(lambda: qutip_survival(*best), 9)
        rows.append(["forced oscillator", f"QuTiP, {best[0]} levels", abs(survival - SURVIVAL), seconds, seconds / run.solve_seconds])
    return rows


def main() -> None:
    binary = find_binary()
    pinned = measure(binary, DECKS / "pinned-packet.toml")
    error = pinned.column("evolution", "exact_error")[-1]
    rows = [*barrier_rows(binary), *oscillator_rows(binary)]
    rows.append(["pinned packet", "kantor, tolerance 1e-11", error, pinned.wall_seconds, ""])
    print_table(["problem", "program", "error", "seconds", "over kantor"], rows)

    rows = []
    for steps in (1_000, 10_000, 100_000):
        settings = {"tolerance": 1e-6, "evolution.order": 6, "evolution.step": 18 / steps, "evolution.times": [-9, 9]}
        run = measure(binary, OSCILLATOR, settings, repeats=1)
        first, last = run.column("evolution", "norm")
        rows.append([steps, run.wall_seconds, run.peak_megabytes, abs(last - first)])
    print_table(["steps", "seconds", "megabytes", "drift of the norm"], rows)


if __name__ == "__main__":
    main()
