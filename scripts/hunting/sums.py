"""Sums over partial waves, and absorption under a barrier."""

import math
from collections.abc import Callable, Sequence
from random import Random

from .disguise import UNITS, Disguise, decades, uniform
from .trial import Miscount, Reading, Tables, Trial, counted

# As a formula in l, and as a function.
WEIGHTS: list[tuple[str, Callable[[int], float]]] = [
    ("2*l + 1", lambda n: 2 * n + 1),
    ("(2*l + 1)*(1 + (-1)^l)", lambda n: (2 * n + 1) * (1 + (-1) ** n)),
    ("if(mod(l, 9) == 4, 2*l + 1, 0)", lambda n: (2 * n + 1) * (n % 9 == 4)),
    ("if(l < 2, 1, if(l > 11, l, 0))", lambda n: 1 if n < 2 else n * (n > 11)),
    ("if(l <= 3, 2*l + 1, 0)", lambda n: (2 * n + 1) * (n <= 3)),
]


def riccati(x: float, count: int) -> list[complex]:
    """G + iF for l = 0, 1, …: G upward, and F from its ratios downward and the Wronskian."""
    g = [math.cos(x), math.cos(x) / x + math.sin(x)]
    for n in range(1, count):
        g.append((2 * n + 1) / x * g[n] - g[n - 1])
    ratio, waves = 0.0, []
    for n in range(count + int(x) + 60, 0, -1):
        ratio = 1 / ((2 * n + 1) / x - ratio)
        if n <= count:
            waves.append(complex(g[n - 1], 1 / (g[n] - ratio * g[n - 1])))
    return waves[::-1]


def amplitude(elements: Sequence[complex], k: float, angle: float) -> complex:
    """From T for l = 0, 1, …"""
    x, before, polynomial, total = math.cos(math.radians(angle)), 0.0, 1.0, 0j
    for n, element in enumerate(elements):
        total += (2 * n + 1) * polynomial * element
        before, polynomial = polynomial, ((2 * n + 1) * x * polynomial - n * before) / (n + 1)
    return total / (2j * k)


def reading(row: dict[str, str], column: str, exact: float, slack: float = 0.0) -> Reading:
    """An infinite value has an empty cell."""
    if (row[column] == "") != math.isinf(exact):
        raise Miscount(f"{column} is {row[column] or 'empty'} for {exact}")
    if math.isinf(exact):
        return Reading(column, 0, 0, 1)
    return Reading(f"{column} = {exact}", abs(float(row[column]) - exact), float(row["error"]), exact, slack)


def radial_deck(rng: Random, inner: float, potential: str, k: float) -> tuple[str, float, float]:
    """For a potential in y = r/length, up to the keys of [scattering] after the energy. Also its units."""
    length, unit = rng.choice(UNITS)
    lines = ["[parameters]", "l = 0", "[functions]", f'"v(y)" = "{unit!r}*(l*(l + 1)/y^2 + {potential})"']
    lines += ["[axis.r]", f"range = [{inner * length!r}, inf]", f"kinetic = {unit * length * length!r}"]
    lines += ["[equation]", f'potential = "v(r/{length!r})"', "[scattering]", f"energies = {unit * k * k!r}", ""]
    return "\n".join(lines), length, unit


def spheres(rng: Random) -> Trial:
    """A hard sphere, perhaps within a faint and distant shell, with weights that have gaps."""
    k, (formula, weight) = decades(rng, -1.5, 1.4), rng.choice(WEIGHTS)
    strength, far = rng.choice([0, decades(rng, -5, -1)]), uniform(rng, 2, 6)
    count = int(k * far + 12 * (k * far) ** (1 / 3)) + 20
    elements = []
    for core, shell in zip(riccati(k, count), riccati(k * far, count), strict=True):
        # The wave F + K·G that vanishes on the sphere gets a kink at the shell.
        tangent = -core.imag / core.real
        kink = strength / k * (shell.imag + tangent * shell.real)
        tangent = (tangent - kink * shell.imag) / (1 + kink * shell.real)
        elements.append(2j * tangent / (1 - 1j * tangent))
    angles = rng.choice([[], [0, uniform(rng, 1, 179), 180]])
    deck, length, unit = radial_deck(rng, 1, "0", k)
    deck += f'partial_waves = {{ parameter = "l", weight = "{formula}" }}\n' + (f"angles = {angles}\n" if angles else "")
    deck += f"[[equation.terms]]\nat = {far * length!r}\nformula = {strength * unit * length!r}\n" if strength else ""

    def read(tables: Tables) -> list[Reading]:
        area = math.pi * (length / k) ** 2
        exact = area * sum(weight(n) * abs(t) ** 2 for n, t in enumerate(elements))
        # What an error of 1e-13 in each T does.
        slack = area * sum(weight(n) * 2e-13 * (abs(t) + 1e-13) for n, t in enumerate(elements))
        readings = [reading(counted(tables("cross-sections"), 1)[0], "elastic", exact, slack)]
        for row, angle in zip(counted(tables("differential-cross-sections"), 3) if angles else [], angles, strict=True):
            size = abs(amplitude(elements, k, angle)) * length
            readings.append(reading(row, "cross_section", size**2, 1e-13 * count**2 * size * length / k))
        return readings

    return Trial(deck, read, (4, 10))


def faint_tails(rng: Random) -> Trial:
    """g/(1 + r²)ⁿ is so weak that Born's amplitude is exact. It falls as 1/r², 1/r³, 1/r⁴ or 1/r⁶."""
    g, k, n = rng.choice([-1, 1]) * decades(rng, -5.3, -4.8), uniform(rng, 0.3, 2), rng.choice([1, 1.5, 2, 3])

    def born(q: float) -> float:
        if q == 0 and n < 2:
            return math.inf
        if n == 1.5:
            return g * 0.1 * (sum(math.exp(-q * math.cosh(0.1 * j)) for j in range(300)) - 0.5 * math.exp(-q))
        return g * math.pi * math.exp(-q) * (0.5 / q if n == 1 else 0.25 if n == 2 else (1 + q) / 16)

    # σ = (2π/k²)∫f²q dq, with q = 2k·exp(−exp(t)).
    steps = [math.exp(0.1 * j) for j in range(-250, 30)]
    parts = (0.1 * step * (born(q := 2 * k * math.exp(-step)) * q) ** 2 for step in steps)
    elastic = math.inf if n == 1 else 2 * math.pi / k**2 * sum(parts)
    angles = [0, decades(rng, -0.5, 1), uniform(rng, 10, 180)]
    deck, length, _ = radial_deck(rng, 0, f"{g}/(1 + y^2)^{n}", k)

    def read(tables: Tables) -> list[Reading]:
        exact = [elastic, *(born(2 * k * math.sin(math.radians(angle) / 2)) ** 2 for angle in angles)]
        rows = counted(tables("cross-sections"), 1) + counted(tables("differential-cross-sections"), 3)
        columns = ["elastic"] + 3 * ["cross_section"]
        return [
            reading(row, column, value * length**2, 10 * abs(g) * value * length**2)
            for row, column, value in zip(rows, columns, exact, strict=True)
        ]

    return Trial(deck + f'partial_waves = "l"\nangles = {angles}\n', read, (3, 4))


def absorbed(potential: Callable[[float], complex], k: float, end: float, steps: int) -> float:
    """The probability for an s wave: ∫W|u|² by Runge and Kutta, over the incoming flux at `end`."""

    def rates(y: float, u: complex, slope: complex) -> tuple[complex, complex, float]:
        v = potential(y)
        return slope, (v - k * k) * u, -v.imag * abs(u) ** 2

    u, slope, lost, h = 0j, 1 + 0j, 0.0, end / steps
    for step in range(steps):
        a = rates(step * h, u, slope)
        b = rates((step + 0.5) * h, u + h / 2 * a[0], slope + h / 2 * a[1])
        c = rates((step + 0.5) * h, u + h / 2 * b[0], slope + h / 2 * b[1])
        d = rates((step + 1) * h, u + h * c[0], slope + h * c[1])
        u += h / 6 * (a[0] + 2 * b[0] + 2 * c[0] + d[0])
        slope += h / 6 * (a[1] + 2 * b[1] + 2 * c[1] + d[1])
        lost += h / 6 * (a[2] + 2 * b[2] + 2 * c[2] + d[2])
    return lost / (k * abs(u - slope / (1j * k)) ** 2 / 4)


def barriers(rng: Random) -> Trial:
    """An imaginary well under a barrier, with or without a pocket, in disguise or through a reduction."""
    height, centre, width = decades(rng, 1, 2.5), rng.choice([0, uniform(rng, 3, 5)]), uniform(rng, 1, 2)
    k, depth, range_ = uniform(rng, 0.5, 2), decades(rng, -12, 1), decades(rng, -0.8, -0.3)
    shape, function = rng.choice(
        [
            (f"exp(-(y/{3 * range_!r})^2)", lambda y: math.exp(-((y / (3 * range_)) ** 2))),
            (f"1/(1 + exp((y - 1)/{range_ / 4!r}))", lambda y: 1 / (1 + math.exp(min(4 * (y - 1) / range_, 700)))),
            ("if(y < 1, (1 - y)^2, 0)", lambda y: max(1 - y, 0) ** 2),
        ]
    )
    potential = f"{height}*exp(-((y - {centre})/{width})^2) - {depth}*i*{shape}"

    def value(y: float) -> complex:
        return complex(height * math.exp(-(((y - centre) / width) ** 2)), -depth * function(y))

    coarse, fine = (absorbed(value, k, 20, steps) for steps in (8000, 16000))
    exact = math.pi / k**2 * (fine + (fine - coarse) / 15)
    stage = '[scattering]\npartial_waves = { parameter = "l", weight = "if(l == 0, 1, 0)", sums = "absorption" }\n'
    if rng.random() < 0.6 or exact < 1e-50:
        disguise = Disguise(rng, True, True)
        deck = disguise.deck([potential]) + stage + f"energies = {disguise.energy(k * k)!r}\n"
        exact *= disguise.length**2
    else:
        method = rng.choice(["galerkin", "kantorovich"])
        lines = ["[axis.y]", "range = [0, inf]", "[axis.x]", "range = [0, 'pi']", "kinetic = 4", "[equation]"]
        lines += [f'potential = "{potential}"', "[reduction]", 'over = ["x"]', f'method = "{method}"', "channels = 2"]
        deck = "\n".join([*lines, stage]) + f"energies = {4 + k * k!r}\n"

    def read(tables: Tables) -> list[Reading]:
        row = counted(tables("cross-sections"), 1)[0]
        return [reading(row, "absorption", exact, 0.02 * abs(1 - coarse / fine) * exact)]

    return Trial(deck + "[parameters]\nl = 0\n", read, (4, 9))


FAMILIES = [(spheres, 4), (faint_tails, 2), (barriers, 3)]
