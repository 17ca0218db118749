"""Formulas that hide a narrow feature, and formulas whose terms cancel."""

import cmath
import math
from collections.abc import Callable
from random import Random

from .disguise import UNITS, decades, uniform
from .trial import Reading, Tables, Trial, counted, energies


def distance(rng: Random, x: str, centre: float) -> str:
    """x − centre, for positive values of both, in a form of which no part is linear with that root."""
    return rng.choice(
        [
            f"(({x})^2 - {centre}^2)/({x} + {centre})",
            f"(sqrt({x}) - sqrt({centre}))*(sqrt({x}) + sqrt({centre}))",
            f"(({x})^3 - {centre}^3)/(({x})^2 + {centre}*{x} + {centre}^2)",
            f"{centre}*expm1(log({x}/{centre}))",
        ]
    )


def root(function: Callable[[float], float], low: float, high: float) -> float:
    is_negative = function(low) < 0
    for _ in range(52):
        middle = (low + high) / 2
        low, high = (middle, high) if (function(middle) < 0) == is_negative else (low, middle)
    return low


def shoot(excess: Callable[[float], float], reach: float, dimension: int = 1) -> tuple[float, float]:
    """ψ and ψ′ at `reach` for ∇²ψ = excess·ψ with ψ(0) = 1 and radial symmetry, by Runge and Kutta's rule."""

    def rate(r: float, state: complex) -> complex:
        source = excess(r) * state.real
        return complex(state.imag, source - (dimension - 1) * state.imag / r if r else source / dimension)

    steps, state = 1500, 1 + 0j
    h = reach / steps
    for k in range(steps):
        a = rate(k * h, state)
        b = rate((k + 0.5) * h, state + h / 2 * a)
        c = rate((k + 0.5) * h, state + h / 2 * b)
        state += h / 6 * (a + 2 * b + 2 * c + rate((k + 1) * h, state + h * c))
    return state.real, state.imag


def far_well(rng: Random) -> Trial:
    """Pöschl and Teller's well, thousands of widths from anything else."""
    (length, unit), a, centre = rng.choice(UNITS), uniform(rng, 1.3, 4.7), decades(rng, 2, 4)
    y = distance(rng, f"(z/{length!r})", centre)
    shape = rng.choice([f"sech({y})^2", f"(1 - tanh({y})^2)", f"4/(exp({y}) + exp(-({y})))^2", f"2/(1 + cosh(2*{y}))"])
    exact = [-((a - n) ** 2) for n in range(math.floor(a - 0.2) + 1)]
    end = rng.choice([math.inf, length * centre * uniform(rng, 2, 50)])
    deck = f"[axis.z]\nrange = [0, {end}]\nkinetic = {unit * length**2!r}\n"
    deck += f'[equation]\npotential = "{-unit * a * (a + 1)!r}*{shape}"\n[bound]\ncount = {len(exact)}\n'
    return Trial(deck, energies("eigenvalues", exact, [a * a] * len(exact), unit), (5, 9))


def comb(rng: Random) -> Trial:
    """Thin barriers at distances of π on a ring. The lowest state is even about each, and between them."""
    width, area, shift = decades(rng, -3.5, -1.5), uniform(rng, 0.2, 3), uniform(rng, 0.2, 1.3)
    power, y = 2 * round(width**-2), f"(x - {shift})"
    height = area / width
    shapes: list[tuple[str, Callable[[float], float], float]] = [
        (f"cos{y}^{power}", lambda r: math.exp(power / 2 * math.log1p(-(math.sin(r) ** 2))), 6.5 * width),
        (f"exp(-(sin{y}/{width})^2)", lambda r: math.exp(-((math.sin(r) / width) ** 2)), 6.5 * width),
        (f"(sin{y}^2 < sin({width})^2)", lambda r: 1.0, width),
        (f"if(cos(2*{y}) > cos(2*{width}), 1, 0)", lambda r: 1.0, width),
    ]
    formula, shape, reach = rng.choice(shapes)

    def mismatch(k: float) -> float:
        value, slope = shoot(lambda r: height * shape(r) - k * k, reach)
        return slope - value * k * math.tan(k * (math.pi / 2 - reach))

    exact = root(mismatch, 0, 1) ** 2
    deck = f'[axis.x]\nrange = [0, "{rng.randint(1, 30)}*pi"]\nleft = "periodic"\nright = "periodic"\n'
    deck += f'[equation]\npotential = "{height!r}*{formula}"\n[bound]\ncount = 1\n'

    def read(tables: Tables) -> list[Reading]:
        (reading,) = energies("eigenvalues", [exact], [1.0])(tables)
        # A cosine near 1 gives its angle only to rounding over the angle.
        reading.slack = 1e-11 + 1e-16 / width**2
        return [reading]

    return Trial(deck, read, (5, 8))


def pulse(rng: Random) -> Trial:
    """An oscillator survives a force with the Fourier integral F with the probability exp(−|F|²/2)."""
    width, size = decades(rng, -3, -1), uniform(rng, 0.3, 1)
    moments = [uniform(rng, 2, 30) for _ in range(rng.randint(1, 2))]
    force = " + ".join(f"exp(-({distance(rng, '(t + 1)', at + 1)}/{width})^2)" for at in moments)
    integral = size * math.exp(-(width**2) / 4) * sum(cmath.exp(1j * at) for at in moments)
    deck = "[axis.x]\nrange = [-inf, inf]\nkinetic = 0.5\n[equation]\n"
    deck += f'potential = "x^2/2 - {size / width / math.sqrt(math.pi)!r}*x*({force})"\n'
    deck += "[evolution]\ninitial = { state = 1 }\ntimes = [32]\n"

    def read(tables: Tables) -> list[Reading]:
        row = tables("evolution")[-1]
        error = abs(float(row["survival"]) - math.exp(-(abs(integral) ** 2) / 2))
        return [Reading("the survival", error, 2 * float(row["error"]), 2)]

    return Trial(deck, read, (4, 7))


def impurity(rng: Random) -> Trial:
    """A narrow Gaussian well in a square, deep enough that its state does not feel the walls."""
    width, depth = decades(rng, -3.3, -2.3), uniform(rng, 8, 14)
    x, y = (distance(rng, name, uniform(rng, 0.3, 0.7)) for name in "xy")
    exact = root(lambda energy: shoot(lambda r: -depth * math.exp(-r * r) - energy, 8, 2)[0], -depth, -1.5)
    box = "[axis.x]\nrange = [0, 1]\n[axis.y]\nrange = [0, 1]\n"
    polygon = '[region]\nvariables = ["x", "y"]\npolygon = [[0, 0], [1, 0], [1, 1], [0, 1]]\n'
    deck = "output.wavefunctions = false\n" + rng.choice([box, polygon])
    deck += f'[equation]\npotential = "{-depth / width**2!r}*exp(-(({x})^2 + ({y})^2)/{width}^2)"\n[bound]\ncount = 1\n'

    def read(tables: Tables) -> list[Reading]:
        (reading,) = energies("eigenvalues", [exact], [depth], width**-2)(tables)
        reading.slack = 1e-8
        return [reading]

    return Trial(deck, read, (3, 5))


def cancelling(rng: Random) -> Trial:
    """Hydrogen, written with large terms that cancel at the origin or far out."""
    order, size = rng.randint(1, 3), decades(rng, -1, 2)
    coulomb = rng.choice(
        [
            f"-2/r + {size}*(((1 + r)^2 - 2*r - 1)/r^3 - 1/r)",
            f"-2/r + {size}*((1/r + 1/r^2 + 1/r^3)*exp(-r) - (r^2 + r + 1)*exp(-r)/r^3)",
            f"{size}*(1 + 1/({size}*r))^2 - {size} - 4/r - 1/({size}*r^2)",
            f"{size}*(1 + 1/r)*(1 - 2/({size}*(r + 1))) - {size}/r - {size}",
        ]
    )
    exact = [-1 / (n + order) ** 2 for n in range(3)]
    deck = f'[axis.r]\nrange = [0, inf]\n[equation]\npotential = "{coulomb} + {order * (order - 1)}/r^2"\n'
    return Trial(deck + "[bound]\ncount = 3\n", energies("eigenvalues", exact, [1.0] * 3), (7, 10))


def zero_threshold(rng: Random) -> Trial:
    """−C/(r² + 1)² has the length s·cot(πs/2), with s² = 1 + C. Here its channel is mixed with a closed one."""
    s, d, g = 2 * rng.randint(0, 2) + uniform(rng, 1.1, 1.9), uniform(rng, -2, 2), uniform(rng, 0.1, 2)
    shift = rng.choice([f"sqrt(({d})^2 + {g}^2)", f"{math.hypot(d, g):.13f}", f"{math.hypot(d, g):.8f}"])
    first, second = (f'"{1 - s * s!r}/(r^2 + 1)^2 {sign} ({d}) + {shift}"' for sign in "+-")
    deck = f"[axis.r]\nrange = [0, inf]\n[equation]\npotential = [[{first}, {g}], [{g}, {second}]]\n"
    deck += "[scattering]\nenergies = 1e-3\nscattering_length = true\n"

    def read(tables: Tables) -> list[Reading]:
        (row,) = counted(tables("scattering-length"), 1)
        error = abs(float(row["scattering_length"]) - s / math.tan(math.pi * s / 2))
        return [Reading("the length", error, float(row["error"]), 100 * (1 + abs(float(row["scattering_length"]))))]

    return Trial(deck, read, (5, 7))


FAMILIES = [(far_well, 3), (comb, 2), (pulse, 1), (impurity, 1), (cancelling, 3), (zero_threshold, 2)]
