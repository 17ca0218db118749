"""Resonances."""

import cmath
import math
from collections.abc import Callable
from random import Random

from .disguise import UNITS, Disguise, decades, text, uniform
from .scattering import CoupledWell
from .trial import Reading, Tables, Trial, energies


def root(function: Callable[[complex], complex], guess: complex) -> complex:
    """By Newton's method."""
    for _ in range(60):
        step = 1e-7 * abs(guess)
        guess -= 2 * step * function(guess) / (function(guess + step) - function(guess - step))
    return guess


def search(disguise: Disguise, equation: str, poles: list[complex], window: list[float] | None) -> Trial:
    """Asks for the window of these real parts and this depth, or else near each pole."""
    exact = sorted((pole + disguise.shift for pole in poles), key=lambda pole: pole.real)
    keys = f"near = {[text(disguise.unit * (pole + 1e-3 * pole.imag)) for pole in exact]}"
    if window:
        keys = f"window = {{ re = {[disguise.energy(e) for e in window[:2]]}, im = [{-window[2] * disguise.unit!r}, 0] }}"
    scales = [abs(pole) + abs(disguise.shift) for pole in exact]
    return Trial(f"{equation}[metastable]\n{keys}\n", energies("resonances", exact, scales, disguise.unit))


def barriers(rng: Random) -> Trial:
    """The broad poles of one sech² barrier, or of two in channels whose thresholds may all but coincide."""
    first = uniform(rng, 2.2, 6)
    channels = [(first, 0.0), (round(first * uniform(rng, 1.02, 1.2), 3), rng.choice([0, decades(rng, -9, -1)]))]
    channels = channels[: rng.choice([1, 1, 2])]
    disguise = Disguise(rng, False, True)
    equation = disguise.deck([f"{gap} + {order * order + 0.25!r}*sech(y)^2" for order, gap in channels])
    poles = [gap + complex(order, -depth) ** 2 for order, gap in channels for depth in (0.5, 1.5)]
    return search(disguise, equation, poles, rng.choice([[0.5, 60, 4 * first], None]))


def shell(rng: Random) -> Trial:
    """A δ shell at distance 1, where exp(2ik) = 1 − 2ik/g. Its widths go down to 1e-11 of the energy."""
    (length, unit), g, count = rng.choice(UNITS), decades(rng, 0.7, 6), rng.randint(1, 4)
    poles = []
    for n in range(1, count + 2):
        k = complex(n * math.pi)
        for _ in range(200):
            u = -2j * k / g
            k = n * math.pi + complex(cmath.phase(1 + u), -0.5 * math.log1p(2 * u.real + abs(u) ** 2)) / 2
        poles.append(k * k)
    top, poles = (poles[-1] + poles[-2]).real / 2, poles[:-1]
    deck = f"output.wavefunctions = false\n[axis.r]\nrange = [0, inf]\nkinetic = {unit * length**2!r}\n"
    deck += f"[[equation.terms]]\nat = {length!r}\nformula = {g * unit * length!r}\n[metastable]\n"
    deck += f"window = {{ re = [{unit!r}, {top * unit!r}], im = [{(2 * poles[-1].imag - 0.1) * unit!r}, 0] }}\n"
    read_poles = energies("resonances", poles, [abs(pole) for pole in poles], unit)

    def read(tables: Tables) -> list[Reading]:
        return read_poles(tables) + [
            Reading(f"width of {pole}", abs(float(row["width"]) / unit + 2 * pole.imag), float(row["width_error"]) / unit, abs(pole))
            for row, pole in zip(tables("resonances"), poles, strict=True)
        ]

    return Trial(deck, read)


def feshbach(rng: Random) -> Trial:
    """The lowest state of a closed square well, coupled weakly to an open one."""
    radius, gap, rate = uniform(rng, 0.8, 2), uniform(rng, 2, 6), decades(rng, -1.5, 0)
    inner = root(lambda q: q * radius + cmath.atan(q / rate) - math.pi, 2 / radius).real
    level = gap - rate * rate
    well = CoupledWell((uniform(rng, 0, 5), inner * inner - level), decades(rng, -4, -1) * rate, radius, gap)

    def determinant(energy: complex) -> complex:
        (a, b), (_, d) = well.mismatch(energy, [cmath.sqrt(energy), 1j * cmath.sqrt(gap - energy)])
        return a * d - b * b

    disguise, target = Disguise(rng, True, True), well.target()
    window = rng.choice([[0.5, gap - 0.1 * rate * rate, 0.02], [0.5, gap + 0.001, 0.02], None])
    return search(disguise, disguise.deck(target.potentials, target.coupling), [root(determinant, level)], window)


FAMILIES = [(barriers, 2), (shell, 2), (feshbach, 2)]
