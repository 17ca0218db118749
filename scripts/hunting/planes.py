"""Two variables: solved directly, reduced to channels, or with one of them as a parameter."""

import cmath
import math
from random import Random

from .disguise import UNITS, decades, uniform
from .scattering import eckart
from .trial import Reading, Tables, Trial, counted, energies, number

DIGITS = (4, 7)


def plane(rng: Random, potential: str) -> tuple[str, float]:
    """The equation for a potential in u and v, in other units and about another origin, and its unit of energy."""
    length, unit = rng.choice(UNITS)
    u, v = (f"{name}/{length!r} - {rng.choice([0, uniform(rng, -9, 9)])}" for name in "xy")
    deck = f"output.wavefunctions = false\nfunctions.'f(u, v)' = '{potential}'\n"
    deck += "".join(f"axis.{name} = {{ range = [-inf, inf], kinetic = {unit * length**2!r} }}\n" for name in "xy")
    return deck + f"equation.potential = '{unit!r}*f({u}, {v})'\n", unit


def oscillator(rng: Random, ratio: float, angle: float) -> tuple[str, list[float]]:
    cos, sin = math.cos(angle), math.sin(angle)
    levels = sorted(2 * m + 1 + ratio * (2 * n + 1) for m in range(4) for n in range(4))
    return f"({cos!r}*u + {sin!r}*v)^2 + {ratio}^2*({cos!r}*v - {sin!r}*u)^2", levels[: rng.randint(1, 4)]


def direct(rng: Random) -> Trial:
    a, far, width = uniform(rng, 0.1, 0.6), uniform(rng, 15, 200), decades(rng, -3, -1)
    spike = f"exp(-((u - 0.4)^2 + (v - 0.3)^2)/{width}^2)"
    square = f"((u - 0.4)^2 + (v - 0.3)^2)/{width}^2"
    potential, exact = rng.choice(
        [
            oscillator(rng, rng.choice([1, 1 + decades(rng, -6, -2), uniform(rng, 1, 4)]), uniform(rng, 0, 3)),
            # The ground states exp(−u²/2 − (v − a·sin u)²/2) and (1 + a·spike)·exp(−u²/2 − v²/2).
            (f"(u - {a}*cos(u)*(v - {a}*sin(u)))^2 + (v - {a}*sin(u))^2 - {a}*sin(u)*(v - {a}*sin(u)) - ({a}*cos(u))^2", [2.0]),
            (f"u^2 + v^2 + 4*{a}*{spike}/(1 + {a}*{spike})*({square} - 1 + u*(u - 0.4) + v*(v - 0.3))/{width}^2", [2.0]),
            (f"v^2 - 8.75*sech(u)^2 - 17.39*sech(u - {far})^2", [1 - 3.7**2, 3 - 3.7**2, 5 - 3.7**2, 7 - 3.7**2, 1 - 2.7**2, 1 - 2.5**2]),
        ]
    )
    deck, unit = plane(rng, potential)
    return Trial(deck + f"bound.count = {len(exact)}\n", energies("eigenvalues", exact, [abs(e) + 6 for e in exact], unit), DIGITS)


def islands(rng: Random) -> Trial:
    """The least of a few paraboloids, too far apart to feel each other. One range may be finite."""
    spots = rng.sample([(u, v) for u in (-150, 0, 150, 450) for v in (0, 150)], rng.randint(2, 3))
    wells = [(decades(rng, 0, 2), uniform(rng, 0, 9), u + uniform(rng, -3, 3), v) for u, v in spots]
    parts = [f"{a}^2*((x - {u!r})^2 + (y - {v})^2) - {2 * a} + {ground}" for a, ground, u, v in wells]
    levels = sorted(ground + 2 * a * (m + n) for a, ground, _, _ in wells for m in range(4) for n in range(4))
    count = rng.choice([k for k in range(1, 7) if levels[k] > levels[k - 1] + 1e-2])
    deck = f"output.wavefunctions = false\nequation.potential = 'min({', '.join(parts)})'\n"
    deck += f"axis.x.range = {rng.choice([[-math.inf, math.inf], [-200, 500]])}\naxis.y.range = [-inf, inf]\n"
    deck += rng.choice([f"bound.count = {count}\n", f"bound.below = {levels[count] - 5e-3!r}\n"])
    return Trial(deck, energies("eigenvalues", levels[:count], [9 + 3 * max(wells)[0]] * count), (4, 5))


def drums(rng: Random) -> Trial:
    """Triangles and rectangles, turned and moved."""
    pairs, side = [(m, n) for m in range(1, 6) for n in range(1, 6)], decades(rng, 0, 2)
    shapes: list[tuple[list[complex], list[float]]] = [
        ([0, 1, cmath.exp(1j * math.pi / 3)], [16 / 9 * (m * m + m * n + n * n) for m, n in pairs]),
        ([0, 1, 1j], [m * m + n * n for m, n in pairs if m < n]),
        ([0, side, side + 1j, 1j], [(m / side) ** 2 + n * n for m, n in pairs]),
    ]
    corners, levels = rng.choice(shapes)
    (length, unit), turn, origin = rng.choice(UNITS), cmath.exp(1j * uniform(rng, 0, 6)), rng.choice([0, 17 - 5j])
    polygon = [[z.real, z.imag] for z in (length * (origin + turn * corner) for corner in corners)]
    exact = [math.pi**2 * level for level in sorted(levels)[:4]]
    deck = "output.wavefunctions = false\nbound.count = 4\n[region]\nvariables = ['x', 'y']\n"
    return Trial(deck + f"polygon = {polygon}\nkinetic = {unit * length**2!r}\n", energies("eigenvalues", exact, exact, unit), (4, 9))


def reduced(rng: Random) -> Trial:
    """The number of channels is left to kantor."""
    potential, exact = oscillator(rng, uniform(rng, 1.5, 4), decades(rng, -2, -0.4))
    deck, unit = plane(rng, potential)
    deck += f"bound.count = {len(exact)}\nreduction.over = ['y']\n"
    return Trial(deck, energies("eigenvalues", exact, exact, unit), DIGITS)


def guided(rng: Random) -> Trial:
    """A barrier across a wave guide, by Kantorovich's channels or by those of the wrong oscillator."""
    target, stiffness = eckart(rng), uniform(rng, 4, 9)
    level = max(limits[0] for limits in target.thresholds.values()) + decades(rng, -1, 0.5)
    deck = "output.wavefunctions = false\naxis.y.range = [-inf, inf]\naxis.u.range = [-inf, inf]\n"
    deck += f"equation.potential = '{target.potentials[0]} + ({stiffness}*u)^2 - {stiffness}'\n"
    deck += f"scattering.energies = {level!r}\n[reduction]\nover = ['u']\n"
    deck += rng.choice(["", f"method = 'galerkin'\nbasis = '({stiffness * uniform(rng, 0.7, 1.4)!r}*u)^2'\n"])

    def read(tables: Tables) -> list[Reading]:
        exact = target.matrix(level)
        rows = {(row["to_side"], 1, row["from_side"], 1): row for row in counted(tables("s-matrix"), len(exact))}
        return [Reading(f"S{key}", abs(number(row, "re", "im") - exact[key]), float(row["error"]), 1) for key, row in rows.items()]

    return Trial(deck, read, DIGITS)


def curves(rng: Random) -> Trial:
    """An oscillator of frequency p about speed·p: its levels, and the moduli of Q₁₂, Q₁₃ and H₁₁."""
    (length, unit), speed = rng.choice(UNITS), rng.choice([0, uniform(rng, -30, 30)])
    values = sorted(decades(rng, -2, 2) for _ in range(3))
    deck = f"output.wavefunctions = false\nparameters.p = 1\naxis.z = {{ range = [-inf, inf], kinetic = {unit * length**2!r} }}\n"
    deck += f"equation.potential = '{unit!r}*(p*(z/{length!r} - {speed}*p))^2'\n"
    deck += f"parametric = {{ parameter = 'p', values = {values}, count = 3 }}\n"
    levels = [p * (2 * n + 1) for p in values for n in range(3)]

    def read(tables: Tables) -> list[Reading]:
        readings = energies("curves", levels, levels, unit)(tables)
        for row in (row for row in counted(tables("couplings"), 27) if row["row"] == "1"):
            p, col = float(row["p"]), int(row["col"])
            q = [0, abs(speed) * math.sqrt(p / 2), 1 / (p * math.sqrt(8))]
            h = q[1] ** 2 + q[2] ** 2
            column, exact, scale = ("h", h, h) if col == 1 else ("q", q[col - 1], 3 * math.sqrt(h))
            error = abs(abs(float(row[column])) - exact)
            readings.append(Reading(f"{column}(1, {col}) at {p}", error, float(row["error"]), scale))
        return readings

    return Trial(deck, read, (5, 10))


FAMILIES = [(direct, 1), (islands, 1), (drums, 1), (reduced, 1), (guided, 1), (curves, 2)]
