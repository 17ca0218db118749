"""Poles and complex levels, which must not depend on the window or the selection."""

import cmath
import math
from random import Random

from .disguise import Disguise, decades, text, uniform
from .poles import root
from .trial import Trial, agreement, energies


def radial(potential: str, kinetic: float = 1.0) -> str:
    return f"output.wavefunctions = false\n[axis.r]\nrange = [0, inf]\nkinetic = {kinetic}\n[equation]\npotential = {potential}\n"


def window(low: float, high: float, depth: float) -> str:
    return f"[metastable]\nwindow = {{ re = [{low!r}, {high!r}], im = [{-depth!r}, 0] }}\n"


def nested(rng: Random, equation: str, inner: tuple[float, float, float], threshold: float) -> Trial:
    """A window, and one about it that is deeper or starts at the lowest threshold, which is 0."""
    low, high, depth = inner
    outer = window(rng.choice([0, 0, 0.7 * low]), high * decades(rng, 0, 0.7), depth * decades(rng, 0, 2))
    read = agreement("resonances", lambda pole: low < pole.real < high and pole.imag > -depth, threshold)
    return Trial(equation + window(*inner), read, (5, 9), equation + outer)


def quasibound(rng: Random) -> Trial:
    """The levels behind the centrifugal barrier of a molecule with a power tail."""
    power, kinetic, j = rng.choice([4, 6, 6]), decades(rng, -0.3, 0.7), rng.randint(3, 16)
    curve = f"100*({power}*(3.7/r)^12 - 12*(3.7/r)^{power})/{12 - power}"
    return nested(rng, radial(f'"{curve} + {kinetic}*{j * (j + 1)}/r^2"', kinetic), (0.05, 25, decades(rng, -3, -1)), 0)


def predissociation(rng: Random) -> Trial:
    """The levels of a closed well with a long tail, which a Gaussian couples to an open channel."""
    power, gap, coupling = rng.choice([4, 6]), uniform(rng, 20, 80), decades(rng, -0.5, 1)
    well = f"{uniform(rng, 150, 400)}*({power}*(3.7/r)^12 - 12*(3.7/r)^{power})/{12 - power}"
    mixing = f'"{coupling}*exp(-(r - 4)^2)"'
    curves = f'[["200*((4/r)^12 - 2*(4/r)^6)", {mixing}], [{mixing}, "{gap} + {well}"]]'
    return nested(rng, radial(curves, decades(rng, 0.2, 0.8)), (1, gap - decades(rng, -2, 0), decades(rng, -2, -1)), gap)


def beside_threshold(rng: Random) -> Trial:
    """The p-wave resonance of a square well that all but binds it, in a window of any size."""
    depth = math.pi**2 - decades(rng, -5, -1)

    def mismatch(energy: complex) -> complex:
        q = cmath.sqrt(energy + depth)
        return q * q * cmath.sin(q) / (cmath.sin(q) - q * cmath.cos(q)) - energy / (1 - 1j * cmath.sqrt(energy))

    pole = root(mismatch, complex((math.pi**2 - depth) / 3))
    deck = radial(f'"2/r^2 + if(r < 1, {-depth!r}, 0)"') + window(0, pole.real * decades(rng, 0.1, 5), -pole.imag * decades(rng, 0.1, 1.5))
    return Trial(deck, energies("resonances", [pole], [1]), (4, 8))


def above_threshold(rng: Random) -> Trial:
    """The levels −(s − n)² of a complex sech² well, some of which lie right of the threshold."""
    s = complex(rng.randint(0, 3) + uniform(rng, 0.15, 0.95), uniform(rng, 0.3, 2) * rng.choice([1, -1]))
    disguise = Disguise(rng, False, True)
    exact = [disguise.shift - (s - n) ** 2 for n in range(math.ceil(s.real))]
    top, guess = uniform(rng, -1, 4), disguise.shift + complex(uniform(rng, -2, 4), -s.imag * uniform(rng, 0, 3))
    selection, exact = rng.choice(
        [
            (f"count = {len(exact) + rng.randint(0, 2)}", exact),
            (f"below = {disguise.energy(top)!r}", [level for level in exact if level.real < top + disguise.shift]),
            (f"near = '{text(disguise.unit * guess)}'", [min(exact, key=lambda level: abs(level - guess))]),
        ]
    )
    deck = disguise.deck([f"-{text(s * (s + 1))}*sech(y)^2"]) + f"[bound]\n{selection}\n"
    scales = [abs(level) + abs(disguise.shift) + abs(s * s) for level in exact]
    return Trial(deck, energies("eigenvalues", exact, scales, disguise.unit), (5, 10))


def optical(rng: Random) -> Trial:
    """An absorbing well, which may hold no state, on the half axis or cut off at an open end."""
    l, depth = rng.randint(0, 4), complex(uniform(rng, 2, 40), decades(rng, -1, 1.2))
    shape = rng.choice(["exp(-r^2)", "1/(1 + exp((r - 2)/0.3))", "1/(1 + r^2)^3"])
    equation, top = radial(f'"-{text(depth)}*{shape} + {l * (l + 1)}/r^2"'), uniform(rng, -1, 6)
    if l == 0 and rng.random() < 0.7:
        equation = equation.replace("inf]", f"{uniform(rng, 3, 6)}]\nright = 'open'")
    read = agreement("eigenvalues", lambda level: level.real < top, abs(depth))
    return Trial(f"{equation}[bound]\nbelow = {top}\n", read, (5, 10), f"{equation}[bound]\ncount = 8\n")


def shifted(rng: Random) -> Trial:
    """An oscillator centred off the real axis, whose states are ever more sensitive to rounding."""
    exact = [complex(2 * n + 1) for n in range(rng.randint(2, 8))]
    deck = f"[axis.x]\nrange = [-inf, inf]\n[equation]\npotential = '(x + {uniform(rng, 1, 2.5)}i)^2'\n[bound]\ncount = {len(exact)}\n"
    return Trial(deck, energies("eigenvalues", exact, [abs(level) for level in exact]), (4, 6))


FAMILIES = [(quasibound, 1), (predissociation, 1), (beside_threshold, 1), (above_threshold, 2), (optical, 1), (shifted, 1)]
