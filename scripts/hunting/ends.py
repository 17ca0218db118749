"""Singular ends, ends where the continuum begins, singular points and lattices, in any origin, unit and variable."""

import math
from dataclasses import dataclass
from random import Random

from .disguise import UNITS, decades, uniform
from .trial import Reading, Tables, Trial, counted, energies


@dataclass
class Frame:
    """The deck's variable is z = length·(x + origin), and its energies are in `unit`."""

    length: float
    unit: float
    origin: float

    @staticmethod
    def draw(rng: Random) -> "Frame":
        return Frame(*rng.choice(UNITS), rng.choice([0.0, 1.0, uniform(rng, -30, 30)]))

    def deck(self, ends: tuple[str, str], weight: str, stiffness: str, potential: str, axis: str = "") -> str:
        """The ends and the coefficients are formulas in x."""
        low, high = (end if "inf" in end else f'"{self.length!r}*({end} + {self.origin!r})"' for end in ends)
        return f"""
            [functions]
            "X(z)" = "z/{self.length!r} - {self.origin!r}"
            "w(x)" = "{weight}"
            "s(x)" = "{stiffness}"
            "v(x)" = "{potential}"
            [axis.z]
            range = [{low}, {high}]
            kinetic = {self.unit * self.length**2!r}
            weight = "w(X(z))"
            stiffness = "s(X(z))"
            {axis}
            [equation]
            potential = "{self.unit!r}*v(X(z))"
        """

    def lowest(self, deck: str, exact: list[float], digits: tuple[int, int] = (5, 11), slack: float = 0.0) -> Trial:
        read = energies("eigenvalues", exact, [max(abs(level), 1.0) for level in exact], self.unit)

        def readings(tables: Tables) -> list[Reading]:
            found = read(tables)
            for reading in found:
                # The origin rounds the ends.
                reading.slack = (slack + 2e-15 * abs(self.origin)) * reading.scale
            return found

        return Trial(f"{deck}\n[bound]\ncount = {len(exact)}", readings, digits)


# The whole line as the range of x, with y(x) and dy/dx.
VARIABLES = [
    (("-1", "1"), "atanh(x)", "1/(1 - x^2)"),
    (("0", "1"), "log(x/(1 - x))", "1/(x*(1 - x))"),
    (("-pi/2", "pi/2"), "tan(x)", "1/cos(x)^2"),
    (("-1", "1"), "x/sqrt(1 - x^2)", "(1 - x^2)^-1.5"),
    (("0", "inf"), "log(x)", "1/x"),
    (("0", "inf"), "log(expm1(x))", "1/(1 - exp(-x))"),
]


def on_line(rng: Random, frame: Frame, potential: str) -> str:
    """−ψ″ + potential·ψ, with {y} in the potential, in a variable that makes an end finite."""
    ends, y, slope = rng.choice(VARIABLES)
    return frame.deck(ends, slope, f"1/({slope})", potential.format(y=f"({y})"))


def jacobi(rng: Random) -> Trial:
    """Solutions start with the powers a/2 and b/2 of the distance, in three variables."""
    frame, count = Frame.draw(rng), rng.randint(1, 12)
    a, b = (rng.choice([0.0, 0.25, 0.5, 1.0, uniform(rng, 0.05, 2.5)]) for _ in range(2))
    levels = [(n + (a + b + 1) / 2) ** 2 for n in range(count)]
    square = rng.choice(["sin(x)^2", "(1 - cos(x)^2)"])
    barrier = f"({a}^2*(1 + C) + {b}^2*(1 - C))/2"
    forms = [
        (("-1", "1"), "1", "1 - x^2", f"0.25 + {barrier.replace('C', 'x')}/(1 - x^2)"),
        (("0", "pi"), "sin(x)", "sin(x)", f"0.25 + {barrier.replace('C', 'cos(x)')}/{square}"),
        (("0", "pi"), "1", "1", f"({barrier.replace('C', 'cos(x)')} - 0.25)/{square}"),
    ]
    return frame.lowest(frame.deck(*rng.choice(forms)), levels)


def near_wall(rng: Random) -> Trial:
    """A free particle between walls, in a variable that puts them just short of singular points."""
    frame, gap = Frame.draw(rng), decades(rng, -9, -3)
    left, right = (rng.choice(["dirichlet", "neumann"]) for _ in range(2))
    first = 1 - (left == "neumann") / 2 - (right == "neumann") / 2
    # The free variable is y = log(x + gap)/10.
    length = math.log1p(1 / gap)
    levels = [1 + 100 * (math.pi * (n + first) / length) ** 2 for n in range(3)]
    deck = frame.deck(("0", "1"), f"1/(x + {gap})", f"100*(x + {gap})", "1", f'left = "{left}"\nright = "{right}"')
    return frame.lowest(deck, levels, (5, 8), 1e-16 * abs(frame.origin) / gap)


def mapped_well(rng: Random) -> Trial:
    frame, depth = Frame.draw(rng), rng.randint(0, 3) + decades(rng, -2.5, -0.1)
    deck = on_line(rng, frame, f"-{depth * (depth + 1)!r}*sech({{y}})^2")
    return frame.lowest(deck, [-((depth - n) ** 2) for n in range(math.ceil(depth))], (5, 10))


def mapped_barrier(rng: Random) -> Trial:
    frame, height, k = Frame.draw(rng), uniform(rng, 0.3, 4), uniform(rng, 0.3, 2.5)
    through = 1 / (1 + (math.cosh(math.pi * math.sqrt(height - 0.25)) / math.sinh(math.pi * k)) ** 2)

    def read(tables: Tables) -> list[Reading]:
        row = counted(tables("s-matrix"), 4)[1]
        return [Reading("|t|", abs(float(row["probability"]) ** 0.5 - through**0.5), float(row["error"]), 1.0, 1e-12)]

    deck = on_line(rng, frame, f"{height}*sech({{y}})^2")
    return Trial(f"{deck}\n[scattering]\nenergies = {k * k * frame.unit!r}", read, (5, 9))


def mapped_pole(rng: Random) -> Trial:
    frame, height = Frame.draw(rng), uniform(rng, 2, 9)
    pole = complex(math.sqrt(height - 0.25), -0.5) ** 2
    guess = pole * 1.02 * frame.unit
    deck = on_line(rng, frame, f"{height}*sech({{y}})^2")
    stage = f'[metastable]\nnear = ["{guess.real!r} + {guess.imag!r}*i"]'
    return Trial(f"{deck}\n{stage}", energies("resonances", [pole], [abs(pole)], frame.unit), (5, 9))


def inner_wall(rng: Random) -> Trial:
    """An oscillator that a singular point cuts in two."""
    frame, l = Frame.draw(rng), uniform(rng, 0.3, 3)
    potential, level = rng.choice([(f"x^2 + {l * (l + 1)!r}/x^2", 2 * l + 3), ("x^2 + 2/abs(x)", 5.0)])
    return frame.lowest(frame.deck(("-inf", "inf"), "1", "1", potential), [level, level], (5, 8))


def defect(rng: Random) -> Trial:
    """The potential whose ground state is exp(a·cos x)·sech(x)^b, at E = −b². Far out it is a lattice."""
    frame, a, b = Frame.draw(rng), uniform(rng, 0.3, 1.5), uniform(rng, 0.15, 1)
    potential = f"({a}*sin(x) + {b}*tanh(x))^2 - {a}*cos(x) - {b}*sech(x)^2 - {b}^2"
    return frame.lowest(frame.deck(("-inf", "inf"), "1", "1", potential), [-b * b], (5, 9))


FAMILIES = [(jacobi, 3), (near_wall, 2), (mapped_well, 2), (mapped_barrier, 1), (mapped_pole, 1), (inner_wall, 1), (defect, 1)]
