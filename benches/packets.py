"""Wave packets on several axes: the time to a given accuracy, and a Fourier step beside SciPy's.

pip install scipy
python3 benches/packets.py [BINARY]
"""

import math
import time
from pathlib import Path

import numpy as np
from harness import DECKS, Measurement, find_binary, measure, print_table
from scipy import fft

QUIET: dict[str, object] = {"output.plots": False, "output.wavefunctions": False}
PLANAR = [
    ("planar-bound-state", "auto"),
    ("planar-bound-state", "pade"),
    ("planar-free-packet", "auto"),
    ("planar-oscillator", "auto"),
    ("slit", "auto"),
    ("strip-barrier", "pade"),
    ("strip-barrier", "strip"),
]
# The population of hydrogen's ground state after each quarter of the cycle, by an independent code.
POPULATIONS = [0.91212037, 0.91003948, 0.83248405, 0.83176409]
THREADS = 2
STEP = 0.2


def planar(kantor: Path) -> None:
    rows: list[list[object]] = []
    for name, method in PLANAR:
        settings = QUIET | {"evolution.method": f'"{method}"'}
        run = measure(kantor, DECKS / f"{name}.toml", settings, repeats=1 if rows else 3)
        is_known = "exact_error" in run.rows("evolution")[0]
        real = max(run.column("evolution", "exact_error")) if is_known else ""
        rows.append([name, method, run.record["tolerance"], max(run.column("evolution", "error")), real, run.cpu_seconds])
    print_table(["deck", "method", "tolerance", "error", "true error", "CPU seconds"], rows)


def rotating_trap(kantor: Path, points: int, steps: int, repeats: int) -> Measurement:
    meshes = {f"axis.{name}.mesh": f"{{ points = [-8, 8], elements = [{points}] }}" for name in "xyz"}
    settings = QUIET | meshes | {"evolution.step": STEP, "evolution.times": steps * STEP}
    return measure(kantor, DECKS / "rotating-trap.toml", settings, THREADS, repeats)


def scipy_step(points: int) -> float:
    """The seconds of six one-axis transforms between seven phases, all of which are found beforehand."""
    angles = np.random.default_rng(0).uniform(0, math.tau, (points,) * 3)
    psi, phases = np.exp(1j * angles), [np.exp(1j * k * angles) for k in range(7)]
    passes = [(fft.fft, 2), (fft.fft, 1), (fft.fft, 0), (fft.ifft, 2), (fft.ifft, 1), (fft.ifft, 0)]
    least = math.inf
    for _ in range(30):
        start = time.perf_counter()
        psi *= phases[0]
        for (transform, axis), phase in zip(passes, phases[1:], strict=True):
            psi = transform(psi, axis=axis, overwrite_x=True, workers=THREADS)
            psi *= phase
        least = min(least, time.perf_counter() - start)
    return least


def fourier(kantor: Path) -> None:
    """kantor also takes each step on a grid of 108³ points, which gives its error estimate."""
    few, many = (rotating_trap(kantor, 96, steps, repeats=3).wall_seconds for steps in (5, 105))
    both, peer = (many - few) / 100, scipy_step(96)
    own = both * 96**3 / (96**3 + 108**3)
    rows = [["96³, by its share of the points", 1e3 * own, 1e3 * peer, peer / own]]
    rows.append(["96³ and 108³ together", 1e3 * both, 1e3 * peer, peer / both])
    print_table(["one step", "ms", "SciPy's 96³, ms", "ratio"], rows)
    peak = rotating_trap(kantor, 192, 2, repeats=1).peak_megabytes
    print_table(["grid", "peak MB", "copies of the grid"], [["192³", peak, peak * 2**20 / (16 * 192**3)]])


def hydrogen(kantor: Path) -> None:
    rows = []
    for channels in (64, 120):
        settings = QUIET | {"duration": 100, "reduction.channels": channels, "tolerance": 1e-4}
        run = measure(kantor, DECKS / "laser-hydrogen.toml", settings, repeats=1)
        found = run.column("evolution", "survival")[1:]
        rows.append([channels, max(abs(a - b) for a, b in zip(found, POPULATIONS, strict=True)), run.cpu_seconds])
    print_table(["partial waves", "true error of the populations", "CPU seconds"], rows)


if __name__ == "__main__":
    binary = find_binary()
    planar(binary)
    fourier(binary)
    hydrogen(binary)
