"""Tries to make kantor lie, on seeded problems whose answers are known by construction.

    python3 scripts/hunt.py BINARY [COUNT [FIRST_SEED]]

A solvable equation in y is disguised by a change of variable, by units and a shift, and by mixing
it with a second one in a basis that turns. A result must be within its tolerance and within three
times its estimate, or come with exit status 3 and an estimate that covers it.
"""

import cmath
import csv
import math
import random
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass
class Well:
    """A potential in y, its lowest energies, and a bound on their kinetic energies."""

    potential: str
    energies: list[float]
    kinetic: float
    is_radial: bool = False


@dataclass
class Trial:
    deck: str
    table: str
    # Reads the value from a row, in the units of `exact`.
    value: Callable[[dict[str, str]], complex]
    exact: list[complex]
    # What the tolerance is relative to, and the unit of the `error` column.
    scales: list[float]
    unit: float = 1.0


def line_well(rng: random.Random) -> Well:
    a = round(rng.uniform(1.1, 7.9), 3)
    weak = 1 + 10 ** rng.uniform(-4, -1)
    far = round(10 ** rng.uniform(1.7, 4))
    twins = sorted(-((order - n) ** 2) for order in (2.5, 3.7) for n in range(3))
    return rng.choice(
        [
            Well(f"{a * a!r}*y^2", [a * (2 * n + 1) for n in range(6)], 0),
            Well(f"-{a * (a + 1)!r}*sech(y)^2", [-((a - n) ** 2) for n in range(int(a - 0.01) + 1)], a * a),
            Well(f"-{weak * (weak + 1)!r}*sech(y)^2", [-(weak**2), -((weak - 1) ** 2)], 1),
            Well(f"{a * a!r}*(exp(-2*y) - 2*exp(-y))", [-((a - n - 0.5) ** 2) for n in range(int(a - 0.51) + 1)], a * a),
            Well(f"-8.75*sech(y)^2 - 17.39*sech(y - {far})^2", twins[:5], 9),
            # The supersymmetric partner of an oscillator, with a state added below it.
            Well("y^2 - 2 + 8*(2*y^2 - 1)/(2*y^2 + 1)^2", [-5, 1, 3, 5, 7], 9),
        ]
    )


def radial_well(rng: random.Random) -> Well:
    l_value = rng.choice([0, 1, 2, 7, round(rng.uniform(-0.4, 3), 2)])
    barrier = f"{l_value * (l_value + 1)!r}/y^2"
    return rng.choice(
        [
            Well(f"{barrier} - 2/y", [-1 / (n + l_value + 1) ** 2 for n in range(5)], 0, True),
            Well(f"{barrier} + y^2", [4 * n + 2 * l_value + 3 for n in range(5)], 0, True),
        ]
    )


def change_of_variable(rng: random.Random, is_radial: bool, is_local: bool) -> tuple[str, str]:
    """y and dy/dx as formulas in x. A local change tends to a shift far out."""
    a, b = round(rng.uniform(0.1, 0.8), 2), round(rng.uniform(0.2, 1.5), 3)
    width = 10 ** rng.uniform(-4, 0)
    step = f"x + {a * width!r}*(tanh((x - {b})/{width!r}) + tanh({b / width!r}))"
    changes = [("x", "1"), ("x", "1"), (step, f"1 + {a}*sech((x - {b})/{width!r})^2")]
    changes.append((f"x + {a}*(min(max(x, {b}), {b + 1}) - {b})", f"1 + if({b} < x < {b + 1}, {a}, 0)"))
    if is_radial and not is_local:
        changes += [("x^1.5", "1.5*x^0.5"), (f"x + {a}*x^2", f"1 + {2 * a}*x")]
    elif not is_local:
        changes.append((f"x + {a}*x^3", f"1 + {3 * a!r}*x^2"))
    return rng.choice(changes)


def disguised(rng: random.Random, potentials: list[str], is_radial: bool, is_local: bool) -> tuple[str, float, float]:
    """The deck without its stage, its unit of energy, and the shift of the energy in that unit."""
    length, unit = rng.choice([(1.0, 1.0), (1.0, 1.0), (5.3e-11, 4.4e-18), (1e-15, 1.6e-13), (2e3, 3e7)])
    origin = 0.0 if is_radial else rng.choice([0.0, round(rng.uniform(-30, 30), 1)])
    shift = rng.choice([0.0, 0.0, round(rng.uniform(-3, 3), 2)])
    y, slope = change_of_variable(rng, is_radial, is_local)
    lines = ["[functions]", f'"position(z)" = "z/{length!r} - {origin}"', f'"f(x)" = "{y}"', f'"slope(x)" = "{slope}"']
    lines += [f'"v{k}(y)" = "{unit!r}*({shift} + {potential})"' for k, potential in enumerate(potentials)]
    x = "position(z)"
    if len(potentials) == 1:
        equation = [f'potential = "v0(f({x}))"']
    else:
        size = round(rng.uniform(0.3, 3), 2)
        angle, turn = rng.choice([("(tanh(x) - 1)", "sech(x)^2"), ("exp(-x^2)", "-2*x*exp(-x^2)")])
        lines += [f'"angle(x)" = "{size}*{angle}"', f'"turn(x)" = "{size}*{turn}"']
        lines += [f'"u{k}(x)" = "v{k}(f(x)) + {unit!r}*(turn(x)/slope(x))^2"' for k in range(2)]
        cos, sin = f"cos(angle({x}))", f"sin(angle({x}))"
        mixed = f'"(v1(f({x})) - v0(f({x})))*{sin}*{cos}"'
        first, second = (f'"u{k}({x})*{cos}^2 + u{1 - k}({x})*{sin}^2"' for k in range(2))
        equation = [f"potential = [[{first}, {mixed}], [{mixed}, {second}]]"]
        equation.append(f'coupling = [[0, "turn({x})/{length!r}"], ["-turn({x})/{length!r}", 0]]')
    lines += ["[axis.z]", f"range = [{0 if is_radial else '-inf'}, inf]", f"kinetic = {unit * length * length!r}"]
    lines += [f'weight = "slope({x})"', f'stiffness = "1/slope({x})"', "[equation]", *equation]
    return "\n".join([*lines, "[output]", "wavefunctions = false", "plots = false", ""]), unit, shift


def bound_trial(rng: random.Random) -> Trial:
    make = rng.choice([line_well, radial_well])
    wells = [make(rng) for _ in range(rng.choice([1, 1, 2]))]
    # A Morse wall in one channel only would drown the other channel in rounding.
    wells = wells[:1] if any("exp" in well.potential for well in wells) else wells
    deck, unit, shift = disguised(rng, [well.potential for well in wells], wells[0].is_radial, False)
    top = min(well.energies[-1] for well in wells)
    exact = sorted(energy + shift for well in wells for energy in well.energies if energy <= top)
    scales = [abs(energy) + abs(energy - shift) + max(well.kinetic for well in wells) for energy in exact]
    deck += f"[bound]\ncount = {len(exact)}\n"
    return Trial(deck, "eigenvalues", lambda row: float(row["energy"]) / unit, list(exact), scales, unit)


def scattering_trial(rng: random.Random) -> Trial:
    """The moduli of S for a sech² barrier, which no local change of variable alters."""
    height = round(rng.uniform(0.3, 30), 2)
    deck, unit, shift = disguised(rng, [f"{height}*sech(y)^2"], False, True)
    momenta = sorted(10 ** rng.uniform(-1, 1.3) for _ in range(3))
    deck += f"[scattering]\nenergies = {[unit * (shift + k * k) for k in momenta]}\n"
    exact: list[complex] = []
    for k in momenta:
        through = math.sinh(math.pi * k) ** 2
        back = math.cosh(math.pi * math.sqrt(height - 0.25)) ** 2
        exact += [math.sqrt(share / (through + back)) for share in (back, through, through, back)]
    return Trial(deck, "s-matrix", lambda row: math.sqrt(float(row["probability"])), exact, [1.0] * len(exact))


def phase_trial(rng: random.Random) -> Trial:
    """Bargmann's potential, whose S is rational in k."""
    a, b = round(rng.uniform(0.1, 3), 2), round(rng.uniform(0.2, 3), 2)
    beta = (b - a) / (b + a)
    length = rng.choice([1.0, 1e-10, 3e3])
    decay = f"exp(-{2 * b / length!r}*r)"
    momenta = sorted(10 ** rng.uniform(-4, 1.5) for _ in range(3))
    deck = f"[axis.r]\nrange = [0, inf]\nkinetic = {length * length!r}\n"
    deck += rng.choice(["", 'weight = "r^2"\nstiffness = "r^2"\n'])
    deck += f'[equation]\npotential = "{-8 * b * b * beta!r}*{decay}/(1 + {beta!r}*{decay})^2"\n'
    deck += f"[output]\nplots = false\n[scattering]\nenergies = {[k * k for k in momenta]}\n"
    exact = [cmath.exp(2j * (math.atan(b / k) - math.atan(a / k))) for k in momenta]
    return Trial(deck, "s-matrix", lambda row: complex(float(row["re"]), float(row["im"])), exact, [1.0] * 3)


def pole_trial(rng: random.Random) -> Trial:
    order = round(rng.uniform(2.2, 6), 2)
    deck, unit, shift = disguised(rng, [f"{order * order + 0.25!r}*sech(y)^2"], False, True)
    window = f"re = [{unit * (shift + 0.5)!r}, {unit * (shift + 40)!r}], im = [{-4 * order * unit!r}, 0]"
    deck += f"[metastable]\nwindow = {{ {window} }}\n"
    exact = [complex(order, -depth) ** 2 + shift for depth in (1.5, 0.5)]

    def pole(row: dict[str, str]) -> complex:
        return complex(float(row["energy"]), float(row["energy_im"])) / unit

    return Trial(deck, "resonances", pole, exact, [abs(energy) + abs(shift) for energy in exact], unit)


def verdict(binary: str, trial: Trial, tolerance: float, folder: Path) -> str:
    deck = folder / "deck.toml"
    deck.write_text(f"tolerance = {tolerance!r}\n{trial.deck}", encoding="utf-8")
    command = [binary, "run", str(deck), "--out", str(folder / "out"), "--quiet", "--threads", "1"]
    try:
        run = subprocess.run(command, capture_output=True, text=True, timeout=20, check=False)
    except subprocess.TimeoutExpired:
        return "FAILED: no answer within 20 s"
    if run.returncode not in (0, 3):
        return f"FAILED: {run.stderr.strip()[:200]}"
    with (folder / "out" / f"{trial.table}.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    if len(rows) != len(trial.exact):
        return "warned" if run.returncode == 3 else f"LIED: {len(rows)} rows for {len(trial.exact)}"
    for row, exact, scale in zip(rows, trial.exact, trial.scales, strict=True):
        error, estimate = abs(trial.value(row) - exact), float(row["error"]) / trial.unit
        # The deck's own numbers are rounded.
        if error > 3 * estimate + 2e-14 * scale or (run.returncode == 0 and error > tolerance * scale):
            return f"LIED: {exact} errs by {error:.1e}, estimated {estimate:.1e}"
    return "warned" if run.returncode == 3 else "right"


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    count = int(sys.argv[2]) if len(sys.argv) > 2 else 600
    first = int(sys.argv[3]) if len(sys.argv) > 3 else 0
    makers = [bound_trial, bound_trial, bound_trial, scattering_trial, phase_trial, pole_trial]
    tally: Counter[tuple[str, str]] = Counter()
    with tempfile.TemporaryDirectory() as name:
        for seed in range(first, first + count):
            rng = random.Random(seed)
            trial = makers[seed % len(makers)](rng)
            tolerance = 10.0 ** -rng.randint(5, 11)
            found = verdict(sys.argv[1], trial, tolerance, Path(name))
            tally[trial.table, found.split(":")[0]] += 1
            if found != "right":
                print(f"seed {seed}, tolerance {tolerance}: {found}", flush=True)
            if count == 1:
                print(f"tolerance = {tolerance!r}\n{trial.deck}")
    for (table, found), number in sorted(tally.items()):
        print(f"{table}: {number} {found}")
    sys.exit(any(found.isupper() for _, found in tally))


if __name__ == "__main__":
    main()
