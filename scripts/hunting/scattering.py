"""S-matrices on one axis, with their phases."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from .bound import solitons
from .disguise import Disguise, decades, text, uniform
from .trial import Reading, Tables, Trial, counted, number

# By the side and the channel of the outgoing wave, and then of the incoming one.
SMatrix = dict[tuple[str, int, str, int], complex]


@dataclass
class Target:
    """Potentials in y, their limits at each end, and S as a function of the energy."""

    potentials: list[str]
    thresholds: dict[str, list[float]]
    matrix: Callable[[float], SMatrix]
    coupling: str = "0"
    # How far S moves when the positions in the deck are rounded.
    slack: float = 2e-13


def log_gamma(z: complex) -> complex:
    """Up to a multiple of 2πi, by Stirling's series."""
    factor = 1 + 0j
    while z.real < 12:
        factor, z = factor * z, z + 1
    series = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156]
    rest = sum(term / z ** (2 * n + 1) for n, term in enumerate(series))
    return (z - 0.5) * cmath.log(z) - z + 0.5 * math.log(2 * math.pi) + rest - cmath.log(factor)


def gammas(above: list[complex], below: list[complex]) -> complex:
    return cmath.exp(sum(map(log_gamma, above)) - sum(map(log_gamma, below)))


def on_line(potential: str, limits: list[float], amplitudes: Callable[[complex, complex, int], list[complex]]) -> Target:
    """`amplitudes` gives reflection and transmission from the momenta on this side and the other, and this side."""
    sides = ["left", "right"]

    def matrix(energy: float) -> SMatrix:
        k = [cmath.sqrt(energy - limit) for limit in limits]
        found = {}
        for own in (side for side in (0, 1) if k[side].real > 0):
            back, through = amplitudes(k[own], k[1 - own], own)
            found[sides[own], 1, sides[own], 1] = back
            if k[1 - own].real > 0:
                found[sides[1 - own], 1, sides[own], 1] = through * cmath.sqrt(k[1 - own] / k[own])
        return found

    return Target([potential], {side: [limit] for side, limit in zip(sides, limits, strict=True)}, matrix)


def eckart(rng: Random) -> Target:
    """A well or a barrier, perhaps absorbing, on a step that may be tiny."""
    height = complex(uniform(rng, -30, 30), rng.choice([0, 0, -uniform(rng, 0, 3)]))
    step = rng.choice([0, decades(rng, -9, -3), uniform(rng, -2, 2)])
    order = cmath.sqrt(0.25 - height) - 0.5

    def amplitudes(k: complex, q: complex, _: int) -> list[complex]:
        a, b, c = -0.5j * (k + q) - order, -0.5j * (k + q) + order + 1, 1 - 1j * q
        return [gammas([1j * k, a, b], [-1j * k, c - a, c - b]), gammas([a, b], [c, -1j * k])]

    return on_line(f"{text(height)}*sech(y)^2 + {step}*tanh(y)", [-step, step], amplitudes)


def transparent(rng: Random) -> Target:
    potential, rates = solitons(rng)
    return on_line(potential, [0, 0], lambda k, _, __: [0, math.prod((k + 1j * r) / (k - 1j * r) for r in rates)])


def steps(rng: Random) -> Target:
    """A well, a spike and a distant barrier, all square, by transfer matrices."""
    width, far = decades(rng, -5, -2), decades(rng, 0.7, 2.5)
    spot = uniform(rng, 1.1, 3)
    edges = [-uniform(rng, 0.1, 2), 1.0, spot, spot + width, far, far + 1]
    heights = [uniform(rng, -9, 9), 0, uniform(rng, -2, 2) / width, 0, uniform(rng, -1, 1)]
    layers = list(zip(edges, edges[1:], heights, strict=False))

    def amplitudes(k: complex, _: complex, side: int) -> list[complex]:
        # From the far side, where the wave only leaves, back to the near one.
        path = [(-b, -a, h) for a, b, h in layers] if side else layers[::-1]
        value = cmath.exp(1j * k * path[0][1])
        slope = 1j * k * value
        for a, b, height in path:
            q = cmath.sqrt(k * k - height)
            cos, sin = cmath.cos(q * (b - a)), cmath.sin(q * (b - a))
            value, slope = value * cos - slope * sin / q, value * q * sin + slope * cos
        phase = cmath.exp(1j * k * path[-1][0])
        incoming = (value + slope / (1j * k)) / (2 * phase)
        return [(value - slope / (1j * k)) * phase / (2 * incoming), 1 / incoming]

    target = on_line(" + ".join(f"if({a!r} < y < {b!r}, {h!r}, 0)" for a, b, h in layers if h), [0, 0], amplitudes)
    # An edge is off by an ulp of its distance from the origin, and the spike's area by that share of its width.
    target.slack += 2e-15 / width
    return target


def on_half_axis(potential: str, element: Callable[[float], complex]) -> Target:
    return Target([potential], {"right": [0]}, lambda e: {("right", 1, "right", 1): element(math.sqrt(e))} if e > 0 else {})


def bargmann(rng: Random) -> Target:
    """S is rational in k. With a small `a`, a state lies just beside the threshold."""
    a, b = rng.choice([uniform(rng, 0.1, 3), decades(rng, -4, -1)]), uniform(rng, 0.2, 3)
    beta, decay = (b - a) / (b + a), f"exp(-{2 * b}*y)"
    potential = f"{-8 * b * b * beta!r}*{decay}/(1 + {beta!r}*{decay})^2"
    return on_half_axis(potential, lambda k: cmath.exp(2j * (math.atan(b / k) - math.atan(a / k))))


def hulthen(rng: Random) -> Target:
    depth = uniform(rng, -20, 20)

    def jost(k: float) -> complex:
        root = cmath.sqrt(depth - k * k)
        return gammas([1 - 2j * k], [1 - 1j * k + root, 1 - 1j * k - root])

    return on_half_axis(f"{-depth}/(exp(y) - 1)", lambda k: jost(-k) / jost(k))


def beside(first: Target, second: Target, gap: float) -> Target:
    """Two channels that only the disguise couples, the second raised by `gap`."""

    def matrix(energy: float) -> SMatrix:
        own = first.matrix(energy) | {(a, 2, b, 2): s for (a, _, b, _), s in second.matrix(energy - gap).items()}
        waves = {key[:2] for key in own}
        return {to + source: own.get(to + source, 0) for to in waves for source in waves}

    thresholds = {side: [limits[0], second.thresholds[side][0] + gap] for side, limits in first.thresholds.items()}
    return Target([first.potentials[0], f"{gap} + {second.potentials[0]}"], thresholds, matrix)


@dataclass
class CoupledWell:
    """A constant 2×2 matrix within `radius`, and the thresholds 0 and `gap` outside."""

    depths: tuple[float, float]
    coupling: float
    radius: float
    gap: float

    def mismatch(self, energy: complex, momenta: list[complex]) -> list[list[complex]]:
        """Y − ik, with Y the logarithmic derivative from inside."""
        mean, half = -sum(self.depths) / 2, (self.depths[1] - self.depths[0]) / 2
        split = math.hypot(half, self.coupling)
        upper, lower = (q / cmath.tan(q * self.radius) for q in (cmath.sqrt(energy - mean - s) for s in (split, -split)))
        even, odd = (upper + lower) / 2, (upper - lower) / (2 * split)
        mixed = odd * self.coupling
        return [[even + odd * half - 1j * momenta[0], mixed], [mixed, even - odd * half - 1j * momenta[1]]]

    def matrix(self, energy: float) -> SMatrix:
        k = [cmath.sqrt(energy), cmath.sqrt(energy - self.gap)]
        (a, b), (_, d) = self.mismatch(energy, k)
        inverse = [[entry / (a * d - b * b) for entry in row] for row in ([d, -b], [-b, a])]
        is_open = [j for j in (0, 1) if k[j].real > 0]
        return {
            ("right", m + 1, "right", n + 1): cmath.exp(-1j * (k[m] + k[n]) * self.radius)
            * ((m == n) + 2j * cmath.sqrt(k[m] * k[n]) * inverse[m][n])
            for m in is_open
            for n in is_open
        }

    def target(self) -> Target:
        inside = f"if(y < {self.radius}, "
        potentials = [f"{inside}{-self.depths[0]}, 0)", f"{inside}{-self.depths[1]}, {self.gap})"]
        return Target(potentials, {"right": [0, self.gap]}, self.matrix, f"{inside}{self.coupling}, 0)")


def scan(rng: Random, target: Target, levels: list[float] | None = None) -> Trial:
    """By default at energies on every scale above the thresholds."""
    disguise = Disguise(rng, len(target.thresholds) == 1, True)
    limits = [limit for side in target.thresholds.values() for limit in side]
    levels = levels or sorted(rng.choice(limits) + decades(rng, -6, 2.6) for _ in range(3))

    def disguised(energy: float) -> SMatrix:
        def phase(side: str, channel: int) -> float:
            k = math.sqrt(energy - target.thresholds[side][channel - 1])
            return k * disguise.offsets[side] * (1 if side == "right" else -1)

        return {key: s * cmath.exp(1j * (phase(*key[:2]) + phase(*key[2:]))) for key, s in target.matrix(energy).items()}

    def read(tables: Tables) -> list[Reading]:
        readings = []
        for level in levels:
            exact = disguised(level)
            moved = disguised(level + 1e-15 * (abs(level) + abs(disguise.shift) + max(map(abs, limits))))
            slack = target.slack + max(abs(moved[key] - exact[key]) for key in exact)
            for row in counted([r for r in tables("s-matrix") if float(r["energy"]) == disguise.energy(level)], len(exact)):
                key = row["to_side"], int(row["to"]), row["from_side"], int(row["from"])
                error = abs(number(row, "re", "im") - exact[key])
                readings.append(Reading(f"S{key} at {level}", error, float(row["error"]), 1, slack))
        return readings

    stage = f"[scattering]\nenergies = {[disguise.energy(level) for level in levels]}\n"
    return Trial(disguise.deck(target.potentials, target.coupling) + stage, read)


def line(rng: Random) -> Trial:
    return scan(rng, rng.choice([eckart, eckart, transparent, steps])(rng))


def radial(rng: Random) -> Trial:
    return scan(rng, rng.choice([bargmann, hulthen])(rng))


def thresholds(rng: Random) -> Trial:
    """Two channels in a basis that turns, with thresholds that may all but coincide."""
    gap = rng.choice([0, decades(rng, -10, -4), decades(rng, -4, 1)])
    well = CoupledWell((uniform(rng, -5, 20), uniform(rng, -5, 20)), uniform(rng, 0.1, 5), uniform(rng, 0.5, 3), gap)
    pairs = [beside(eckart(rng), eckart(rng), gap), beside(bargmann(rng), hulthen(rng), gap)]
    return scan(rng, rng.choice([well.target(), *pairs]))


def tails(rng: Random) -> Trial:
    """A·sin(k∫dy/A²) solves the equation with v = k²·(1 − A⁻⁴) + A″/A, at the one energy k²."""
    k, a, power = decades(rng, -2, 1), uniform(rng, 0.2, 3), rng.choice([2.5, 3, 4, 5, 6])
    if rng.random() < 0.5:
        # A⁻² = 1 + g, a slow tail.
        g = f"({a}/(1 + y)^{power})"
        bend = f"{power}*{g}/(1 + {g})*({0.75 * power}*{g}/(1 + {g}) - {(power + 1) / 2})/(1 + y)^2"
        potential, lead = f"{bend} - {k * k!r}*{g}*(2 + {g})", a / (power - 1)
    else:
        # A = exp(g), a hard wall too: y⁻¹² for the power 5.
        g = f"({a}/y^{power})"
        potential = f"{power}*{g}*({power}*{g} + {power + 1})/y^2 + {k * k!r}*(1 - exp(-4*{g}))"
        lead = -((2 * a) ** (1 / power)) * math.gamma(1 - 1 / power)
    return scan(rng, on_half_axis(potential, lambda k: cmath.exp(2j * k * lead)), [k * k])


FAMILIES = [(line, 6), (radial, 4), (thresholds, 6), (tails, 4)]
