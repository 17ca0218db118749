"""Integrals of states: moments, overlaps and elements into the continuum."""

import cmath
import math
from random import Random

from .disguise import UNITS, Disguise, decades, uniform
from .trial import Reading, Tables, Trial, counted, number


def zeta(power: int, start: float) -> float:
    """Hurwitz's, by Euler and Maclaurin."""
    x = start + 200
    rest = x / (power - 1) + 0.5 + power / (12 * x) - power * (power + 1) * (power + 2) / (720 * x**3)
    return math.fsum((start + n) ** -power for n in range(200)) + rest / x**power


def moments(rng: Random) -> Trial:
    """The ground state of a sech² well, whose last level may be all but unbound, by any selection."""
    top = rng.choice([uniform(rng, 0.1, 3), rng.randint(1, 3) + decades(rng, -4, -1)])
    top += 0.003 * top.is_integer()
    disguise = Disguise(rng, False, True)
    # The cumulants of the density sech(y)^2g.
    second, fourth = zeta(2, top) / 2, 0.75 * zeta(4, top)
    exact = {2: second, 4: fourth + 3 * second**2}
    selection = rng.choice([f"below = {disguise.energy(0)!r}", f"count = {math.ceil(top)}", "count = 1"])
    observables = "".join(f'm{power} = "{disguise.Y}^{power}"\n' for power in exact)

    def read(tables: Tables) -> list[Reading]:
        rows = counted([row for row in tables("matrix-elements") if row["row"] == row["col"] == "1"], 2)
        return [
            Reading(row["observable"], abs(float(row["re"]) - value), float(row["error"]), value, 1e-12 * value)
            for row, value in zip(rows, exact.values(), strict=True)
        ]

    deck = disguise.deck([f"-{top!r}*({top!r} + 1)*sech(y)^2"])
    return Trial(f"{deck}[observables]\n{observables}[bound]\n{selection}\n", read, (5, 9))


def overlaps(rng: Random) -> Trial:
    """Franck–Condon factors from the ground state, beside observables that vanish by symmetry."""
    (length, unit), shift, gap = rng.choice(UNITS), rng.choice([0, uniform(rng, 0.1, 5)]), uniform(rng, 0.1, 1.9)
    count, y = rng.randint(1, 5), f"(x/{length!r})"
    lines = ["[axis.x]", "range = [-inf, inf]", f"kinetic = {unit * length * length!r}", "[equation]"]
    lines.append(f'potential = [["{unit!r}*{y}^2", 0], [0, "{unit!r}*(({y} - {shift})^2 + {gap})"]]')
    lines += ["[observables]", "overlap = [[0, 1], [1, 0]]", "upper = [[0, 0], [0, 1]]"]
    lines += [f'dipole = [[0, "{y}"], ["{y}", 0]]', "contact = { at = 0, formula = 1 }", "[bound]", f"count = {2 * count}", ""]

    def read(tables: Tables) -> list[Reading]:
        rows = [row for row in tables("matrix-elements") if (row["observable"], row["row"]) == ("overlap", "1")]
        mean = shift * shift / 2
        exact = [k % 2 * math.sqrt(math.exp(-mean) * mean ** (k // 2) / math.factorial(k // 2)) for k in range(2 * count)]
        return [
            Reading(f"<1|{row['col']}>", abs(abs(float(row["re"])) - value), float(row["error"]), 1)
            for row, value in zip(counted(rows, 2 * count), exact, strict=True)
        ]

    return Trial("\n".join(lines), read)


def detachment(rng: Random) -> Trial:
    """⟨k|exp(−a·r)·rⁿ|bound⟩ between the s waves of two square wells, from the last level of one."""
    (length, unit), kappa, k = rng.choice(UNITS), decades(rng, -2, 0.3), decades(rng, -1.5, 0.7)
    state, power, a, other = rng.randint(1, 3), rng.randint(0, 2), rng.choice([0, 0, uniform(rng, 0, 1)]), uniform(rng, 0, 9)
    inside = (state - 0.5) * math.pi
    for _ in range(200):
        inside = (state - 0.5) * math.pi + math.atan(kappa / inside)
    edge, q = math.sin(inside), math.sqrt(k * k + other)
    norm = math.sqrt(0.5 - math.sin(2 * inside) / (4 * inside) + edge**2 / (2 * kappa))

    def primitive(rate: complex, r: float) -> complex:
        """Of rⁿ·exp(rate·r)."""
        return cmath.exp(rate * r) * sum(math.perm(power, j) * r ** (power - j) / (-rate) ** j for j in range(power + 1)) / rate

    # The continuum wave is sin(qr) inside, and Im(outer·exp(ikr)) outside.
    outer = complex(q / k * math.cos(q), math.sin(q)) * cmath.exp(-1j * k)
    rates = [(sign, 1j * (q - sign * inside) - a) for sign in (1, -1)]
    within = sum(sign * (primitive(rate, 1) - primitive(rate, 0)).real / 2 for sign, rate in rates)
    beyond = -edge * math.exp(kappa) * (outer * primitive(1j * k - kappa - a, 1)).imag
    factor = 1 / (norm * abs(outer) * math.sqrt(math.pi * k * unit))
    size = factor * (1 + abs(edge * outer) * math.factorial(power) * (1 + 1 / (kappa + a)) ** (power + 1))
    y = f"(r/{length!r})"
    lines = ["[parameters]", f"depth = {other}", "[axis.r]", "range = [0, inf]", f"kinetic = {unit * length * length!r}"]
    lines += ["[equation]", f'potential = "if({y} < 1, -{unit!r}*depth, 0)"', "[observables]", f'o = "{y}^{power}*exp(-{a}*{y})"']
    lines += ["[scattering]", f"energies = {unit * k * k!r}"]
    lines += [f"initial = {{ state = {state}, parameters = {{ depth = {inside**2 + kappa**2!r} }} }}", ""]

    def read(tables: Tables) -> list[Reading]:
        row = counted(tables("continuum-elements"), 1)[0]
        error = abs(abs(number(row, "re", "im")) - factor * abs(within + beyond))
        return [Reading("M", error, float(row["error"]), size, 1e-13 * size / kappa)]

    return Trial("\n".join(lines), read, (5, 10))


FAMILIES = [(moments, 3), (overlaps, 2), (detachment, 3)]
