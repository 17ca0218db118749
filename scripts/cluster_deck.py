"""Prints the deck for a cluster of identical particles that tunnels through a Gaussian barrier.

    python3 scripts/cluster_deck.py 3 symmetric 21 > cluster.toml

The n particles are bound by oscillator forces, and each meets the barrier. The channels are the
lowest symmetric or antisymmetric states of the n - 1 internal oscillators, and the variable is
z = (x1 + ... + xn)/sqrt(n). The couplings are exact: constant matrices times Hermite functions.
"""

import argparse
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator

# A state is a polynomial in the creation operators of the internal coordinates.
Polynomial = dict[tuple[int, ...], float]
Matrix = list[list[float]]
# The barrier is strength/sqrt(2*pi*SIGMA^2)*exp(-x^2/SIGMA^2).
SIGMA = 0.1


def product(a: Polynomial, b: Polynomial) -> Polynomial:
    result: Polynomial = defaultdict(float)
    for (p, x), (q, y) in itertools.product(a.items(), b.items()):
        result[tuple(i + j for i, j in zip(p, q, strict=True))] += x * y
    return result


def combine(a: Polynomial, factor: float, b: Polynomial) -> Polynomial:
    return {key: a.get(key, 0.0) + factor * b.get(key, 0.0) for key in sorted(a.keys() | b.keys())}


def norm_of(powers: tuple[int, ...]) -> int:
    return math.prod(map(math.factorial, powers))


def overlap(a: Polynomial, b: Polynomial) -> float:
    return sum(value * b.get(key, 0.0) * norm_of(key) for key, value in a.items())


def positions(n: int) -> list[Polynomial]:
    """Each particle's distance from the centre in Jacobi coordinates. The first has only the first."""
    result: list[Polynomial] = [{} for _ in range(n)]
    for axis in range(n - 1):
        key, rest = tuple(int(k == axis) for k in range(n - 1)), n - 1 - axis
        for particle in range(axis, n):
            result[particle][key] = (rest if particle == axis else -1) / math.sqrt(rest * (rest + 1))
    return result


def states(n: int, antisymmetric: bool) -> Iterator[Polynomial]:
    """Orthonormal states by ascending energy: products of power sums, times the Vandermonde factor."""
    x, one = positions(n), {(0,) * (n - 1): 1.0}
    lowest, powers, sums = one, x, []
    for a, b in itertools.combinations(x if antisymmetric else [], 2):
        lowest = product(lowest, combine(a, -1.0, b))
    for _ in range(2, n + 1):
        powers = [product(power, own) for power, own in zip(powers, x, strict=True)]
        total: Polynomial = {}
        for power in powers:
            total = combine(total, 1.0, power)
        sums.append(total)
    for quanta in itertools.count():
        shell: list[Polynomial] = []
        for counts in itertools.product(range(quanta // 2 + 1), repeat=n - 1):
            if sum(degree * count for degree, count in enumerate(counts, 2)) != quanta:
                continue
            state = lowest
            for factor, count in zip(sums, counts, strict=True):
                for _ in range(count):
                    state = product(state, factor)
            for other in shell + shell:
                state = combine(state, -overlap(other, state), other)
            shell.append(combine({}, overlap(state, state) ** -0.5, state))
            yield shell[-1]


def hermite_functions(x: float, count: int) -> list[float]:
    values = [0.0, math.exp(-x * x / 2) / math.pi**0.25]
    for k in range(1, count):
        values.append(math.sqrt(2 / k) * x * values[-1] - math.sqrt((k - 1) / k) * values[-2])
    return values[1:]


def barrier_terms(n: int, quanta: int) -> dict[tuple[int, int], list[float]]:
    """One barrier between two states of the first oscillator, in Hermite functions of y = z/length.

    The first particle is at z/sqrt(n) + reach*xi. The trapezoidal rule is exact to rounding here.
    """
    reach, step, fine = math.sqrt((n - 1) / n), 0.2, SIGMA / 4
    pairs = list(itertools.product(range(quanta + 1), repeat=2))
    terms = {(a, b): [0.0] * (a + b + 1) for a, b in pairs}
    for y in (step * k for k in range(-80, 81)):
        outer, elements = hermite_functions(y, 2 * quanta + 1), dict.fromkeys(pairs, 0.0)
        for s in (fine * k for k in range(-28, 29)):
            inner = hermite_functions((s - y * length(n) / math.sqrt(n)) / reach, quanta + 1)
            weight = math.exp(-((s / SIGMA) ** 2)) / math.sqrt(2 * math.pi) / SIGMA * fine / reach
            for a, b in pairs:
                elements[a, b] += weight * inner[a] * inner[b]
        for (a, b), series in terms.items():
            for k in range((a + b) % 2, a + b + 1, 2):
                series[k] += step * elements[a, b] * outer[k]
    return terms


def length(n: int) -> float:
    return math.sqrt((n * SIGMA**2 + n - 1) / 2)


def couplings(n: int, basis: list[Polynomial]) -> dict[int, Matrix]:
    """All n barriers between the states: the matrix that multiplies each Hermite function."""
    size, quanta = len(basis), [sum(next(iter(state))) for state in basis]
    terms = barrier_terms(n, quanta[-1])
    matrices: dict[int, Matrix] = defaultdict(lambda: [[0.0] * size for _ in range(size)])
    for i, j in itertools.combinations_with_replacement(range(size), 2):
        for (a, *rest), value in basis[i].items():
            b = a + quanta[j] - quanta[i]
            norm = norm_of(tuple(rest)) * math.sqrt(norm_of((a, b)))
            density = n * value * basis[j].get((b, *rest), 0.0) * norm
            for k in range((a + b) % 2, a + b + 1, 2):
                matrices[k][i][j] += density * terms[a, b][k]
                matrices[k][j][i] = matrices[k][i][j]
    return dict(sorted(matrices.items()))


def deck(n: int, symmetry: str, channels: int) -> str:
    basis = list(itertools.islice(states(n, symmetry == "antisymmetric"), channels))
    matrices = couplings(n, basis)
    thresholds = [2 * sum(next(iter(state))) + n - 1 for state in basis]
    lines = [
        f'title = "A cluster of {n} particles in {symmetry} states tunnels through a barrier"',
        f"# Written by scripts/cluster_deck.py {n} {symmetry} {channels}, which also takes more channels.",
        "# Each peak of the transmission lies at a metastable state.",
        f"\n[parameters]\nstrength = 20\nlength = {length(n)!r}",
        '\n[functions]\n"h0(u)" = "exp(-u^2/2)/pi^0.25"\n"h1(u)" = "sqrt(2)*u*h0(u)"',
    ]
    for k in range(2, max(matrices) + 1):
        lines.append(f'"h{k}(u)" = "sqrt(2/{k})*u*h{k - 1}(u) - sqrt({k - 1}/{k})*h{k - 2}(u)"')
    lines += [
        "\n[axis.z]\nrange = [-inf, inf]",
        f"\n[scattering]\nenergies = {{ from = {thresholds[0] + 4}, to = {thresholds[0] + 9}, count = 6 }}",
        f"\n[metastable]\nwindow = {{ re = [{thresholds[0] + 2 * n + 0.1 - 2:g}, {thresholds[0] + 2 * n + 0.9:g}], im = [-0.05, 0] }}",
        "\n[output]\nwavefunctions = false",
    ]
    diagonal = [[float(value * (i == j)) for i in range(channels)] for j, value in enumerate(thresholds)]
    terms = [(f"strength*h{k}(z/length)", matrix) for k, matrix in matrices.items()]
    for formula, matrix in [("1", diagonal), *terms]:
        rows = (", ".join(f"{value:.14g}" if abs(value) > 1e-13 else "0" for value in row) for row in matrix)
        body = "".join(f"  [{row}],\n" for row in rows)
        lines.append(f'\n[[equation.terms]]\nformula = "{formula}"\nmatrix = [\n{body}]')
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("particles", type=int, choices=range(2, 6))
    parser.add_argument("symmetry", choices=["symmetric", "antisymmetric"])
    parser.add_argument("channels", type=int)
    arguments = parser.parse_args()
    if not 1 <= arguments.channels <= 100:
        parser.error("give from 1 to 100 channels")
    print(deck(arguments.particles, arguments.symmetry, arguments.channels))


if __name__ == "__main__":
    main()
