"""The Burgers equation beside SciPy's method of lines, at an accuracy of 1e-10.

    python benches/burgers.py [path to kantor]      # needs NumPy and SciPy

The problem is decks/burgers-sine.toml. Each peer gets the coarsest grid and the loosest tolerance
that reach the accuracy; that search is not timed, whereas kantor's time
includes finding its grid and estimating its error.
"""

import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeAlias

import numpy as np
from harness import DECKS, find_binary, measure, print_table
from numpy.typing import NDArray
from scipy import integrate, interpolate, sparse, special

Array: TypeAlias = NDArray[np.float64]
Solver = Callable[[int, str, float], Array]

NU = 0.1
END = 1 / np.sqrt(15)
POINTS = np.arange(1, 10) / 10
ACCURACY = 1e-10


def cole_series() -> Array:
    n = np.arange(60)[:, None]
    terms = special.ive(n, 1 / (2 * np.pi * NU)) * np.exp(-(n**2) * np.pi**2 * NU * END)
    theta = 2 * (terms * np.cos(n * np.pi * POINTS)).sum(0) - terms[0]
    return np.asarray(4 * np.pi * NU * (n * terms * np.sin(n * np.pi * POINTS)).sum(0) / theta)


def march(first: Array, second: Array, x: Array, method: str, tolerance: float) -> Array:
    """Integrates u_t = nu u_xx - u u_x at the inner nodes x, given the differentiation matrices."""
    diffusion = NU * second
    options: dict[str, object] = {"method": method, "rtol": tolerance, "atol": tolerance, "t_eval": [END]}
    if method == "LSODA" and sparse.issparse(first):
        options |= {"lband": 3, "uband": 3}
    elif method == "LSODA":
        options["jac"] = lambda _, u: diffusion - u[:, None] * first - np.diag(first @ u)
    elif method == "Radau":
        options["jac"] = lambda _, u: diffusion - sparse.diags_array(u) @ first - sparse.diags_array(first @ u)
    found = integrate.solve_ivp(lambda _, u: diffusion @ u - u * (first @ u), (0, END), np.sin(np.pi * x), **options)
    return np.concatenate([[0], found.y[:, -1], [0]])


def differences(cells: int, method: str, tolerance: float) -> Array:
    """Central differences of order 6, with u odd about both ends."""

    def matrix(weights: list[float]) -> Array:
        full = np.zeros((cells - 1, 2 * cells))
        rows = np.arange(cells - 1)
        for offset, weight in enumerate(weights, -3):
            full[rows, (rows + 1 + offset) % (2 * cells)] = weight
        folded: Array = sparse.csr_array(full[:, 1:cells] - full[:, :cells:-1])
        return folded

    first = matrix([-1, 9, -45, 0, 45, -9, 1]) * (cells / 60)
    second = matrix([2, -27, 270, -490, 270, -27, 2]) * (cells**2 / 180)
    u = march(first, second, np.arange(1, cells) / cells, method, tolerance)
    return u[cells // 10 : -1 : cells // 10]


def chebyshev(cells: int, method: str, tolerance: float) -> Array:
    """Collocation at Chebyshev points."""
    k = np.arange(cells + 1)
    x = (1 - np.cos(np.pi * k / cells)) / 2
    weights = np.where(k % cells == 0, 0.5, 1) * (-1.0) ** k
    first = weights / weights[:, None] / (x[:, None] - x + np.eye(cells + 1))
    first -= np.diag(first.sum(1))
    u = march(first[1:-1, 1:-1], (first @ first)[1:-1, 1:-1], x[1:-1], method, tolerance)
    return np.asarray(interpolate.BarycentricInterpolator(x, u, wi=weights)(POINTS))


def error(values: Array) -> float:
    return float(np.abs(values - cole_series()).max())


def seconds(work: Callable[[], Array]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def tuned(solver: Solver, grids: Iterable[int], method: str) -> tuple[float, str, float]:
    """The time, the settings that give it, and their error."""
    cells = next(n for n in grids if error(solver(n, "LSODA", 1e-13)) < 0.7 * ACCURACY)
    tolerance = next(t for t in 10.0 ** -np.arange(6, 14) if error(solver(cells, method, t)) <= ACCURACY)
    work = partial(solver, cells, method, tolerance)
    return min(seconds(work) for _ in range(5)), f"{cells} cells, {method} at {tolerance:.0e}", error(work())


def main() -> None:
    binary = find_binary()
    runs = [measure(binary, DECKS / "burgers-sine.toml", repeats=1) for _ in range(20)]
    own = min(run.solve_seconds for run in runs)
    cells = runs[0].record["stages"][0]["meshes"][0]["unknowns"] - 1
    reached = error(np.array(runs[0].column("solution", "u")))
    whole = min(run.wall_seconds for run in runs)
    rows: list[list[object]] = [
        ["kantor", f"{cells} cells, automatic", reached, 1e3 * own, 1.0],
        ["kantor, whole process", "", reached, 1e3 * whole, whole / own],
    ]
    for name, solver, grids, methods in [
        ("SciPy, differences of order 6", differences, range(40, 400, 10), ["RK45", "Radau", "LSODA"]),
        ("SciPy, Chebyshev collocation", chebyshev, range(12, 100, 2), ["RK45", "LSODA"]),
    ]:
        for method in methods:
            best, settings, reached = tuned(solver, grids, method)
            rows.append([name, settings, reached, 1e3 * best, best / own])
    print_table(["solver", "settings", "error", "ms", "ratio"], rows)


if __name__ == "__main__":
    main()
