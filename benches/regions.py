"""Bound states in several variables, on one thread, against strands and scikit-fem.

    pip install strands scikit-fem
    python3 benches/regions.py [BINARY]

Times are CPU seconds. A peer gets the cheapest of its settings that reaches the error, and only
that run is timed, whereas kantor's time includes finding its mesh and estimating its errors.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import math
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import skfem
import strands
from harness import DECKS, find_binary, measure, print_table
from scipy.sparse.linalg import eigsh
from skfem.models import poisson

L_SHAPE_LEVEL = 9.6397238440219
LARGE = """
[region]
variables = ["x", "y"]
box = [[-8, 8], [-8, 8]]
mesh = { elements = 118, order = 6 }
[equation]
potential = "x^2 + y^2 + x*y"
[bound]
count = 5
[output]
wavefunctions = false
"""

Solver = Callable[[], Sequence[float]]


def relative_error(found: Sequence[float], exact: Sequence[float]) -> float:
    return max(abs(a / b - 1) for a, b in zip(found, exact, strict=True))


def first_to_reach(goal: float, exact: Sequence[float], solvers: Iterable[Solver]) -> list[float]:
    """The seconds and the error of the first solver that meets the goal, or else of the last."""
    for solver in solvers:
        start = time.process_time()
        error = relative_error(solver(), exact)
        seconds = time.process_time() - start
        if error <= goal:
            break
    return [seconds, error]


def strands_well(grid: int) -> list[float]:
    def potential(x: float, y: float) -> float:
        return x * x + y * y + x * (y * y - x * x / 3) / math.sqrt(20)

    box = strands.Rectangle(-6, 6, -6, 6)
    problem = strands.Schrodinger2D(potential, box, gridSize=(grid, grid), maxBasisSize=2 * grid // 3)
    return sorted(complex(level).real for level in problem.eigenvalues(13))[:13]


def skfem_l_shape(halvings: int, layers: int) -> list[float]:
    """Quartic triangles, the highest that it has, graded into the corner by hand."""
    mesh = skfem.MeshTri.init_lshaped().refined(halvings)
    for layer in range(layers):
        radii = np.hypot(*mesh.p[:, mesh.t].mean(axis=1))
        mesh = mesh.refined(np.nonzero(radii < 3 * 0.5 ** (halvings + layer))[0])
    basis = skfem.Basis(mesh, skfem.ElementTriP4())
    forms = [form.assemble(basis) for form in (poisson.laplace, poisson.mass)]
    matrix, mass = skfem.condense(*forms, D=basis.get_dofs(), expand=False)
    return [float(eigsh(matrix, k=1, M=mass, sigma=0)[0][0])]


def peers(kantor: Path) -> None:
    well, polygon = DECKS / "henon-heiles.toml", DECKS / "l-shape.toml"
    levels = measure(kantor, well, {"tolerance": 1e-13}, repeats=1).column("eigenvalues", "energy")
    lone = {"bound.count": 1, "output.wavefunctions": False, "tolerance": 1e-8}
    grids = [partial(strands_well, grid) for grid in range(24, 61, 6)]
    meshes = [partial(skfem_l_shape, k, layers) for k in range(2, 6) for layers in (12, 16, 20)]
    rows = []
    for name, run, exact, peer, solvers in [
        ("smooth well, 13 levels", measure(kantor, well), levels, "strands", grids),
        ("L-shape", measure(kantor, polygon, lone), [L_SHAPE_LEVEL], "scikit-fem", meshes),
    ]:
        error = relative_error(run.column("eigenvalues", "energy"), exact)
        seconds, reached = first_to_reach(1e-10 if peer == "strands" else error, exact, solvers)
        rows.append([name, run.cpu_seconds, error, peer, seconds, reached, seconds / run.cpu_seconds])
    print_table(["problem", "seconds", "error", "peer", "seconds", "error", "ratio"], rows)


def alone(kantor: Path) -> None:
    helium = measure(kantor, DECKS / "helium-surface.toml")
    large = measure(kantor, LARGE, repeats=1)
    rows = [
        [name, run.record["stages"][0]["meshes"][0]["unknowns"], run.cpu_seconds, run.peak_megabytes]
        for name, run in [("helium's surface functions at one R", helium), ("large mesh", large)]
    ]
    print_table(["problem", "unknowns", "seconds", "MB"], rows)


if __name__ == "__main__":
    binary = find_binary()
    alone(binary)
    peers(binary)
