"""Regenerates the tables in src/special/tests from mpmath and exact rational arithmetic."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from math import factorial, prod
from pathlib import Path
from typing import Any

import mpmath as mp  # type: ignore[import-untyped]

TABLES = Path(__file__).resolve().parent.parent / "src" / "special" / "tests"
LIMITS = {"maxterms": 10**6, "maxprec": 10**5}

# l, eta, rho
STANDING = [
    (0, 0, 1e-8), (3, 0, 0.2), (3, 0, 25), (300, 0, 10), (300, 0, 301), (700, 0, 690),
    (-0.5, 0, 1e-8), (-0.5, 0, 3), (0.5, 0, 7), (-0.5, 2, 0.01), (-0.5, -2, 1e-6),
    (-0.3, 0.4, 1), (0, 1, 1e-8), (0, 1, 2), (0, -1, 1e-8), (0, -1, 5), (1, 1e-9, 3),
    (2, 0.7, 19), (2.37, -4, 40), (4, 3, 1e6), (512, -0.25, 1e6), (0, 30, 60), (10, 30, 5),
    (0, 500, 1), (0, 500, 990), (5, 500, 1500), (0, -500, 1e-3), (3, -500, 30),
    (200, -300, 20), (200, -300, 61), (150.5, 80, 250), (400, 50, 1e-8), (40, 5, 200),
]  # fmt: skip

# l(l+1), eta, rho
OUTGOING = [
    (0, 0, 2 - 1j), (6, 0, 0.01j), (6, 0, 3 - 4j), (110, 0, -5j), (2, 0, -3),
    (-0.25, 0, 1e-6j), (-1.2625, 0, 1e-7j), (-1.2625, 0, 4j), (-30, 0.5, 0.3),
    (-3.7, 0.1j, -1.06j), (-400, 0, 15j), (3 + 2j, 1 - 1j, 2 + 0.5j), (50 - 34j, 0, -0.14j),
    (0, 2.5j, 1e-5j), (2, 2j, 3j), (16.6, 4.98j, 0.73j), (6, 60.3j, 30j), (6, 60.3j, 125j),
    (0, -20j, 2j), (12, 2 + 0.3j, 4 - 0.6j), (0, 25 + 1e-6j, 8 - 3e-7j), (30, 40 + 8j, 75 - 15j),
    (56, 16.17j, -0.39j), (30, -74.7 + 26j, -1.6e-5j), (342, 0.75 + 92.8j, 0.146 - 0.036j),
    (2, -3 - 2j, 6 - 4j), (6, 2.64j, -0.36j), (0.75, -1, -2), (2, 1 + 1j, -7 + 2j),
    (6, 0.2 + 0.1j, 400 - 200j), (10100, 3 + 1j, 90 - 30j), (0, -100 - 10j, 10 - 1j),
]  # fmt: skip

GAMMA = [
    0.5, 1 + 1e-9j, 1 + 1j, 0.01 + 7.9j, 0.5 - 30j, 3 + 500j, 120 + 4j, 1e-8j, 7 - 3j,
    -0.5 + 0.1j, -2.5, -3 + 1e-9j, -20.3 - 2j, -4 + 300j,
]  # fmt: skip

THREE_J = [
    (0, 0, 0, 0, 0, 0), (1, 1, 0, 0, 0, 0), (0.5, 0.5, 1, 0.5, -0.5, 0), (2, 6, 4, 0, 0, 0),
    (1, 2.5, 1.5, -1, 1.5, -0.5), (5, 5, 5, 1, 2, -3), (200, 300, 250, 0, 0, 0),
    (300, 2, 301, 17, -1, -16), (250.5, 199.5, 120, 100.5, -190.5, 90),
    (300, 300, 600, 300, -300, 0), (1, 400, 400, 0, 3, -3), (400, 400, 400, 399, -200, -199),
]  # fmt: skip

SIX_J = [
    (0, 0, 0, 0, 0, 0), (1, 1, 1, 1, 1, 1), (0.5, 0.5, 1, 0.5, 0.5, 0), (1, 2, 3, 2, 1, 2),
    (2.5, 3, 1.5, 2, 3.5, 4), (200, 200, 200, 200, 200, 200), (300, 2, 301, 200, 200, 199),
    (120.5, 200, 310.5, 180, 250.5, 140), (1, 300, 300, 300, 300, 300),
    (400, 200, 200, 400, 200, 200),
]  # fmt: skip


def scaled(value: Any, slope: Any) -> tuple[Any, Any, int]:
    """Takes a whole power of e out of both."""
    exponent = int(mp.nint(mp.log(abs(value))))
    return value / mp.exp(exponent), slope / mp.exp(exponent), exponent


def standing(*arguments: float) -> list[Any]:
    """F and G, each as value, slope and exponent. The slopes follow from the next order."""
    order, eta, rho = map(mp.mpf, arguments)
    row: list[Any] = []
    for function in (mp.coulombf, mp.coulombg):
        value, above = (mp.re(function(order + n, eta, rho, **LIMITS)) for n in (0, 1))
        ratio = eta / (order + 1)
        row += scaled(value, ((order + 1) / rho + ratio) * value - mp.hypot(1, ratio) * above)
    return row


def outgoing(*arguments: complex) -> list[Any]:
    """exp(pi eta / 2) W(-i eta, l + 1/2, -2i rho) as value, slope and exponent."""
    l_squared, eta, rho = map(mp.mpc, arguments)
    kappa, mu, z = -1j * eta, mp.sqrt(l_squared + 0.25), -2j * rho
    if z.imag == 0 and z.real < 0:
        z -= mp.mpc(0, "1e-35")  # arg rho = -pi/2 is the lower side of the cut.
    value, above = (
        mp.exp(mp.pi * eta / 2) * mp.whitw(kappa + n, mu, z, **LIMITS) for n in (0, 1)
    )
    value, slope, exponent = scaled(value, ((z / 2 - kappa) * value - above) / rho)
    return [value.real, value.imag, slope.real, slope.imag, exponent]


def ln_gamma(z: complex) -> list[Any]:
    value = mp.loggamma(z)
    return [value.real, value.imag]


def factorials(*arguments: float) -> int:
    return prod(factorial(round(n)) for n in arguments)


def triangle(a: float, b: float, c: float) -> Fraction:
    return Fraction(factorials(a + b - c, b + c - a, c + a - b), factorials(a + b + c + 1))


def racah_sum(
    lows: Sequence[float], highs: Sequence[float], weight: Callable[[int], int], square: Fraction
) -> Any:
    """sqrt(square) times the sum of (-1)^k weight(k) / prod (k - low)! (high - k)!."""
    total = Fraction(0)
    for k in range(round(max(lows)), round(min(highs)) + 1):
        divisor = factorials(*(k - low for low in lows), *(high - k for high in highs))
        total += Fraction((-1) ** k * weight(k), divisor)
    root = mp.sqrt(mp.mpf(square.numerator) / square.denominator)
    return root * total.numerator / total.denominator


def three_j(j1: float, j2: float, j3: float, m1: float, m2: float, m3: float) -> list[Any]:
    square = triangle(j1, j2, j3) * factorials(j1 + m1, j1 - m1, j2 + m2, j2 - m2, j3 + m3, j3 - m3)
    sign = -1 if (j1 - j2 - m3) % 2 else 1
    lows, highs = [0, j2 - j3 - m1, j1 - j3 + m2], [j1 + j2 - j3, j1 - m1, j2 + m2]
    return [racah_sum(lows, highs, lambda _: sign, square)]


def six_j(j1: float, j2: float, j3: float, j4: float, j5: float, j6: float) -> list[Any]:
    triads = [(j1, j2, j3), (j1, j5, j6), (j4, j2, j6), (j4, j5, j3)]
    square = prod((triangle(*triad) for triad in triads), start=Fraction(1))
    highs = [j1 + j2 + j4 + j5, j2 + j3 + j5 + j6, j3 + j1 + j6 + j4]
    return [racah_sum([sum(triad) for triad in triads], highs, lambda k: factorial(k + 1), square)]


def write(
    name: str, header: str, cases: Sequence[Sequence[complex]], function: Callable[..., list[Any]]
) -> None:
    """One line for each case: its arguments, then its results."""
    lines = [f"# {header} (from scripts/special_reference.py)"]
    for case in cases:
        parts = [[x.real, x.imag] if isinstance(x, complex) else [x] for x in case]
        numbers = [x for part in parts for x in part] + function(*case)
        lines.append(" ".join(repr(float(x)).removesuffix(".0") for x in numbers))
    (TABLES / f"{name}.txt").write_text("\n".join(lines) + "\n")


def main() -> None:
    mp.mp.dps = 50
    write("standing", "l eta rho, F F' exponent, G G' exponent", STANDING, standing)
    cases = [[complex(x) for x in case] for case in OUTGOING]
    write("outgoing", "complex l(l+1) eta rho u u', real exponent", cases, outgoing)
    write("ln_gamma", "complex z, ln Gamma(z)", [[complex(z)] for z in GAMMA], ln_gamma)
    write("three_j", "j1 j2 j3 m1 m2 m3, symbol", THREE_J, three_j)
    write("six_j", "j1 j2 j3 j4 j5 j6, symbol", SIX_J, six_j)


if __name__ == "__main__":
    main()
