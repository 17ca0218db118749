"""Bound states on one axis."""

import math
from dataclasses import dataclass, field
from random import Random

from .disguise import UNITS, Disguise, decades, text, uniform
from .trial import Reading, Tables, Trial, counted, energies

# Minus the zeros of Ai′ and Ai, in turn.
AIRY = [1.018792971647471, 2.338107410459767, 3.248197582179837, 4.08794944413097]


@dataclass
class Well:
    """A potential in y, its lowest energies, and a bound on their kinetic energies beyond |E|."""

    potential: str
    energies: list[float]
    kinetic: float = 0.0
    # A positive function of y, and its mean in each state.
    observable: str = ""
    means: list[float] = field(default_factory=list)


def ladder(top: float) -> list[float]:
    """top, top − 1, …, as far as they are clearly positive."""
    return [top - n for n in range(int(top - 0.01) + 1)]


def line_well(rng: Random) -> Well:
    a, b = uniform(rng, 1.1, 7.9), uniform(rng, 0.1, 1)
    weak, far = 1 + decades(rng, -4, -1), round(decades(rng, 1.7, 4))
    twins = sorted(-((order - n) ** 2) for order in (2.5, 3.7) for n in range(3))
    well = f"-{a * (a + 1)!r}*sech(y)^2"
    return rng.choice(
        [
            Well(f"{a * a!r}*y^2", [a * (2 * n + 1) for n in range(6)], 0, "y^2", [(n + 0.5) / a for n in range(6)]),
            Well(well, [-s * s for s in ladder(a)], a * a, "sech(y)^2", [s / (a + 0.5) for s in ladder(a)]),
            Well(f"-{weak * (weak + 1)!r}*sech(y)^2", [-(weak**2), -((weak - 1) ** 2)], 1),
            # Morse's, Rosen and Morse's, and Scarf's.
            Well(f"{a * a!r}*(exp(-2*y) - 2*exp(-y))", [-s * s for s in ladder(a - 0.5)], a * a),
            Well(f"{well} + {2 * b}*tanh(y)", [-s * s - (b / s) ** 2 for s in ladder(a) if s * s > 1.01 * b], a * a),
            Well(f"{well} + sech(y)*({b * b!r}*sech(y) + {b * (2 * a + 1)!r}*tanh(y))", [-s * s for s in ladder(a)], a * a),
            Well(f"-8.75*sech(y)^2 - 17.39*sech(y - {far})^2", twins[:5], 9),
            Well(f"{a**3!r}*abs(y - {b})", [a * a * zero for zero in AIRY], 0, f"abs(y - {b})", [z / a / 1.5 for z in AIRY]),
        ]
    )


def radial_well(rng: Random) -> Well:
    order = rng.choice([0, 1, 2, 7, uniform(rng, -0.4, 3)]) + 1
    barrier, depth = f"{order * (order - 1)!r}/y^2", uniform(rng, 1.5, 40)
    shells = [n + order for n in range(5)]
    hulthen = [-(((depth - n * n) / (2 * n)) ** 2) for n in range(1, 7) if n * n < depth - 0.01]
    return rng.choice(
        [
            Well(f"{barrier} - 2/y", [-1 / n**2 for n in shells], 0, "1/y", [1 / n**2 for n in shells]),
            Well(f"{barrier} + y^2", [4 * n + 2 * order + 1 for n in range(5)], 0, "y^2", [2 * n + order + 0.5 for n in range(5)]),
            Well(f"-{depth}/(exp(y) - 1)", hulthen, depth * depth),
        ]
    )


def solitons(rng: Random) -> tuple[str, list[float]]:
    """Two Darboux steps from no potential: it reflects nothing, and binds at −κ² for each of the two κ."""
    low = decades(rng, -3, 0.3)
    high = low + decades(rng, -2, 0.3)
    u = f"{low!r}*(y - {rng.choice([0, uniform(rng, -3, 3), uniform(rng, 10, 300)])})"
    v = f"{high!r}*y"
    top = f"{high * high!r}*cosh({u})^2 + {low * low!r}*sinh({v})^2"
    bottom = f"{high - low!r}*cosh({u} + {v}) + {high + low!r}*cosh({u} - {v})"
    return f"-{8 * (high - low) * (high + low)!r}*({top})/({bottom})^2", [high, low]


def partner_well(rng: Random) -> Well:
    """Supersymmetric partners, whose spectrum is that of a simpler potential."""
    potential, rates = solitons(rng)
    # Abraham and Moses: the smaller the constant, the farther off is the ground state's own well.
    g = f"(exp(-y^2)/({decades(rng, -12, 1)} + sqrt(pi)/2*erfc(-y)))"
    return rng.choice(
        [
            Well("y^2 - 2 + 8*(2*y^2 - 1)/(2*y^2 + 1)^2", [-5, 1, 3, 5, 7], 9),
            Well(f"y^2 + 2*{g}*(2*y + {g})", [1, 3, 5, 7], 30),
            Well(potential, [-rate * rate for rate in rates], rates[0] ** 2),
        ]
    )


def request(rng: Random, levels: list[float], disguise: Disguise) -> tuple[str, range]:
    """One of the ways to ask for states, and the positions of those that it takes."""
    last = len(levels) - 1
    some = rng.randint(0, last)
    ways = [(f"count = {last + 1}", range(last + 1)), (f"states = [{some + 1}, {last + 1}]", range(some, last + 1))]
    if some < last and (gap := levels[some + 1] - levels[some]) > 1e-3:
        ways.append((f"below = {disguise.energy(levels[some] + 0.9 * gap)!r}", range(some + 1)))
        ways.append((f"near = {disguise.energy(levels[some] + 0.4 * gap)!r}", range(some, some + 1)))
    return rng.choice(ways)


def spectrum(rng: Random, wells: list[Well], is_radial: bool) -> Trial:
    disguise = Disguise(rng, is_radial, False)
    top = min(well.energies[-1] for well in wells)
    levels = sorted(energy for well in wells for energy in well.energies if energy <= top)
    keys, taken = request(rng, levels, disguise)
    exact = [levels[k] + disguise.shift for k in taken]
    scales = [abs(e) + abs(e - disguise.shift) + max(well.kinetic for well in wells) for e in exact]
    deck = disguise.deck([well.potential for well in wells]) + f"[bound]\n{keys}\n"
    read_levels = energies("eigenvalues", exact, scales, disguise.unit)
    if len(wells) > 1 or not wells[0].observable or rng.random() < 0.5:
        return Trial(deck, read_levels)

    def read(tables: Tables) -> list[Reading]:
        rows = counted([row for row in tables("matrix-elements") if row["row"] == row["col"]], len(taken))
        means = zip(rows, (wells[0].means[k] for k in taken), strict=True)
        return read_levels(tables) + [Reading(f"mean {m}", abs(float(r["re"]) - m), float(r["error"]), m) for r, m in means]

    observable = f'[observables]\no = "o({Disguise.Y})"\n'
    return Trial(deck.replace("[functions]\n", f'[functions]\n"o(y)" = "{wells[0].observable}"\n') + observable, read)


def solvable(rng: Random) -> Trial:
    make = rng.choice([line_well, line_well, radial_well])
    return spectrum(rng, [make(rng)], make is radial_well)


def partners(rng: Random) -> Trial:
    return spectrum(rng, [partner_well(rng)], False)


def rotated(rng: Random) -> Trial:
    make = rng.choice([line_well, partner_well, radial_well])
    wells = [make(rng), make(rng)]
    # The rounding of a Morse wall in one channel would be a wall in the other.
    return rotated(rng) if any("exp(-2*y)" in well.potential for well in wells) else spectrum(rng, wells, make is radial_well)


def designed(rng: Random) -> Trial:
    """v = w² − w′ has the ground state exp(−∫w) at zero energy, whatever traps w holds."""
    a, b, h = uniform(rng, 0.5, 3), uniform(rng, 0.5, 4), uniform(rng, -0.45, 0.45)
    rate, width, far = decades(rng, -4, -1), decades(rng, -6, -2), decades(rng, 1, 3)
    wall, u = decades(rng, -2, 2), f"(y - {b})"
    bases = [
        (f"{a}*y", f"{a}"),
        (f"{a}*tanh(y)", f"{a}*sech(y)^2"),
        (f"y^3 - {2 * a}*y", f"3*y^2 - {2 * a}"),
        # Bound by rate² in a well of depth about a.
        (f"{rate}*tanh(y) + {a}*y*exp(-y^2)", f"{rate}*sech(y)^2 + {a}*(1 - 2*y^2)*exp(-y^2)"),
        # A wall that goes as y⁻¹².
        (f"{a} - {wall}/y^6", f"{6 * wall!r}/y^7"),
        (f"{rate} - {wall}/y^6 + {a}/(1 + y)^2", f"{6 * wall!r}/y^7 - {2 * a}/(1 + y)^3"),
    ]
    bump = f"exp(-{u}^2)"
    traps = [
        ("0", "0"),
        # Spikes, with and without an area.
        (f"{h}*tanh({u}/{width})*{bump}", f"{h}*{bump}*(sech({u}/{width})^2/{width} - 2*{u}*tanh({u}/{width}))"),
        (f"{h / width**0.5!r}*exp(-({u}/{width})^2)", f"{-2 * h / width**2.5!r}*{u}*exp(-({u}/{width})^2)"),
        # A kink, and a cusp.
        (f"{h}*{u}*abs({u})*{bump}", f"{2 * h}*abs({u})*(1 - {u}^2)*{bump}"),
        (f"{h}*{u}*sqrt(abs({u}))*{bump}", f"{h}*sqrt(abs({u}))*(1.5 - 2*{u}^2)*{bump}"),
        # Ripples, and a second well.
        (f"{h}*sin(40*y)*{bump}", f"{h}*(40*cos(40*y) - 2*{u}*sin(40*y))*{bump}"),
        (f"{a}*(y - {far})*exp(-(y - {far})^2)", f"{a}*(1 - 2*(y - {far})^2)*exp(-(y - {far})^2)"),
    ]
    base, trap = rng.choice(bases), rng.choice(traps)
    disguise = Disguise(rng, "/y^6" in base[0], False)
    deck = disguise.deck([f"({base[0]} + {trap[0]})^2 - ({base[1]} + {trap[1]})"]) + "[bound]\ncount = 1\n"
    return Trial(deck, energies("eigenvalues", [disguise.shift], [abs(disguise.shift) + a * a + 4 * a + 1], disguise.unit))


def archipelago(rng: Random) -> Trial:
    """The least of many parabolas, too far apart to feel each other."""
    wells = [(decades(rng, 0, 4), 2000 * k * rng.choice([1, 1, 11]) + uniform(rng, -3, 3)) for k in range(-2, rng.randint(0, 6))]
    grounds = [uniform(rng, 0, 9) for _ in wells]
    parabolas = [f"({a}*(y - {at!r}))^2 - {a} + {ground}" for (a, at), ground in zip(wells, grounds, strict=True)]
    levels = sorted(ground + 2 * a * n for (a, _), ground in zip(wells, grounds, strict=True) for n in range(8))[:8]
    return spectrum(rng, [Well(f"min({', '.join(parabolas)})", levels, max(a for a, _ in wells))], False)


def blurred(rng: Random) -> Trial:
    """Formulas that lose digits: a square that is multiplied out, a large constant, a well very far away."""
    a, far, large = uniform(rng, 1.2, 3), round(decades(rng, 1, 3.5)), round(decades(rng, 3, 9))
    wells = [
        Well(f"y^2 - {2 * far}*y + {far * far}", [1]),
        Well(f"(y^2 + {large}) - {large}", [1]),
        Well(f"-{a * (a + 1)!r}*sech(y - {large // 100})^2", [-a * a]),
    ]
    return spectrum(rng, [rng.choice(wells)], False)


def finite(rng: Random) -> Trial:
    """Singular and periodic ends, away from the origin too."""
    (length, unit), start = rng.choice(UNITS), rng.choice([0.0, 0.0, uniform(rng, -3, 3)])
    a, b, x = uniform(rng, 0.6, 4), uniform(rng, 0.6, 4), f"(z/{length!r} - {start})"
    jacobi = f"weight = 'sin({x}/2)^{2 * a}*cos({x}/2)^{2 * b}'"
    ring = "left = 'periodic'\nright = 'periodic'"
    axis, potential, exact = rng.choice(
        [
            ("", f"{a * (a - 1) / 4!r}/sin({x}/2)^2 + {b * (b - 1) / 4!r}/cos({x}/2)^2", [(n + (a + b) / 2) ** 2 for n in range(5)]),
            (jacobi + "\n" + jacobi.replace("weight", "stiffness"), "1", [1 + n * (n + a + b) for n in range(5)]),
            (ring, f"1 + {4 * a * a!r}*sin(2*{x})^2 - {4 * a}*cos(2*{x})", [1.0]),
        ]
    )
    deck = f"output.wavefunctions = false\n[axis.z]\nrange = ['{length!r}*{start}', '{length!r}*({start} + pi)']\n"
    deck += f"kinetic = {unit * length**2!r}\n{axis}\n[equation]\npotential = '{unit!r}*({potential})'\n"
    scales = [energy + 3 * (a + b) for energy in exact]
    return Trial(deck + f"[bound]\ncount = {len(exact)}\n", energies("eigenvalues", exact, scales, unit))


def absorbing(rng: Random) -> Trial:
    """Complex potentials, whose levels continue those of real ones."""
    a, b = complex(uniform(rng, 2.1, 5), uniform(rng, -0.5, 0.5)), uniform(rng, 0.1, 1.5)
    potential, levels = rng.choice(
        [
            (f"{text(a * a)}*y^2", [a * (2 * n + 1) for n in range(4)]),
            (f"y^2 + {2 * b}i*y", [complex(2 * n + 1 + b * b) for n in range(4)]),
            (f"-{text(a * (a + 1))}*sech(y)^2", [-((a - n) ** 2) for n in range(math.floor(a.real - 0.6) + 1)]),
        ]
    )
    disguise = Disguise(rng, False, False)
    exact = [level + disguise.shift for level in levels]
    scales = [abs(level) + abs(disguise.shift) + abs(a * a) for level in levels]
    deck = disguise.deck([potential]) + f"[bound]\ncount = {len(exact)}\n"
    return Trial(deck, energies("eigenvalues", exact, scales, disguise.unit), (5, 10))


FAMILIES = [
    (solvable, 10),
    (partners, 4),
    (rotated, 6),
    (designed, 10),
    (archipelago, 2),
    (blurred, 2),
    (finite, 4),
    (absorbing, 2),
]
