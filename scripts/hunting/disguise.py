"""Disguises −ψ″ + v(y)·ψ = ε·ψ by a change of variable, by units and shifts, and by a basis that turns."""

import math
from random import Random

# Of length and of energy.
UNITS = [(1.0, 1.0), (1.0, 1.0), (5.3e-11, 4.4e-18), (1e-15, 1.6e-13), (2e3, 3e7)]


def uniform(rng: Random, low: float, high: float) -> float:
    return round(rng.uniform(low, high), 3)


def decades(rng: Random, low: float, high: float) -> float:
    """Between 10^low and 10^high."""
    return float(f"{10 ** rng.uniform(low, high):.3e}")


def text(value: complex) -> str:
    """A number as part of a formula."""
    return f"({value.real!r} + {value.imag!r}*i)" if value.imag else f"({value.real!r})"


def change_of_variable(rng: Random, is_radial: bool, is_local: bool) -> tuple[str, str, list[float]]:
    """y and dy/dx as formulas in x. For a local change, also the limits of y − x on the left and right."""
    a, b, width = uniform(rng, 0.1, 0.8), uniform(rng, 0.2, 1.5), decades(rng, -4, 0)
    start = math.tanh(b / width)
    # tanh((x − b)/width) + start, in a form that keeps its digits at x = 0.
    rise = f"sinh(x/{width})/(cosh((x - {b})/{width})*cosh({b}/{width}))"
    rise = rise if is_radial and b / width < 30 and rng.random() < 0.5 else f"(tanh((x - {b})/{width}) + {start!r})"
    spike = f"x + {a * width!r}*{rise}", f"1 + {a}*sech((x - {b})/{width})^2", [a * width * (start + s) for s in (-1, 1)]
    kinks = f"x + {a}*(min(max(x, {b}), {b} + 1) - {b})", f"1 + if({b} < x < {b} + 1, {a}, 0)", [0, a]
    changes = [("x", "1", [0.0, 0.0]), ("x", "1", [0.0, 0.0]), spike, kinks]
    if is_radial and not is_local:
        changes += [("x^1.5", "1.5*x^0.5", []), (f"x + {a}*x^2", f"1 + {2 * a}*x", [])]
    elif not is_local:
        changes.append((f"x + {a}*x^3", f"1 + {3 * a!r}*x^2", []))
    return rng.choice(changes)


class Disguise:
    """The deck's variable is z = length·(x + origin), and its energy is unit·(ε + shift)."""

    # As a formula in z.
    Y = "f(position(z))"

    def __init__(self, rng: Random, is_radial: bool, is_local: bool) -> None:
        self.is_radial = is_radial
        self.length, self.unit = rng.choice(UNITS)
        self.origin = 0.0 if is_radial else rng.choice([0.0, uniform(rng, -30, 30)])
        self.shift = rng.choice([0.0, 0.0, uniform(rng, -3, 3)])
        self.y, self.slope, offsets = change_of_variable(rng, is_radial, is_local)
        # The limits of y − z/length.
        self.offsets = {side: offset - self.origin for side, offset in zip(["left", "right"], offsets, strict=False)}
        size = uniform(rng, 0.3, 3)
        turns = [("exp(-x^2)", "-2*x*exp(-x^2)"), ("(tanh(x) - 1)", "sech(x)^2")]
        self.angle, self.turn = (f"{size}*{part}" for part in rng.choice(turns[: 1 if is_local and not is_radial else 2]))
        # Without wave functions kantor may take another method. Some seeds of every family get each.
        self.draws = "true" if round(1000 * size) % 3 == 0 else "false"

    def energy(self, value: float) -> float:
        return self.unit * (value + self.shift)

    def deck(self, potentials: list[str], coupling: str = "0") -> str:
        """The equation for one potential in y, or for two and the `coupling` between them."""
        length, unit, x = self.length, self.unit, "position(z)"
        lines = [f"output.wavefunctions = {self.draws}", "[functions]", f'"position(z)" = "z/{length!r} - {self.origin}"']
        lines += [f'"f(x)" = "{self.y}"', f'"slope(x)" = "{self.slope}"']
        lines += [f'"v{k}(y)" = "{unit!r}*({self.shift} + {potential})"' for k, potential in enumerate(potentials)]
        equation = [f'potential = "v0({self.Y})"']
        if len(potentials) == 2:
            lines += [f'"angle(x)" = "{self.angle}"', f'"turn(x)" = "{self.turn}"', f'"c(y)" = "{unit!r}*({coupling})"']
            lines += [f'"u{k}(x)" = "v{k}(f(x)) + {unit!r}*(turn(x)/slope(x))^2"' for k in range(2)]
            cos, sin, c = f"cos(angle({x}))", f"sin(angle({x}))", f"c({self.Y})"
            mixed = f'"(v1({self.Y}) - v0({self.Y}))*{sin}*{cos} + {c}*cos(2*angle({x}))"'
            first, second = (
                f'"u{k}({x})*{cos}^2 + u{1 - k}({x})*{sin}^2 {sign} {c}*sin(2*angle({x}))"' for k, sign in enumerate("+-")
            )
            equation = [f"potential = [[{first}, {mixed}], [{mixed}, {second}]]"]
            equation.append(f'coupling = [[0, "turn({x})/{length!r}"], ["-turn({x})/{length!r}", 0]]')
        lines += ["[axis.z]", f"range = [{0 if self.is_radial else '-inf'}, inf]", f"kinetic = {unit * length * length!r}"]
        lines += [f'weight = "slope({x})"', f'stiffness = "1/slope({x})"', "[equation]", *equation]
        return "\n".join([*lines, ""])
