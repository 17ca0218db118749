"""Channel reductions: the four runs of the KANTBP test, and a scan of a pair's transmission.

    python3 benches/reduction.py [BINARY]

The times include finding the potentials. KANTBP's published times, from a 2.4 GHz Pentium 4, do not.
"""

import math
import os

from harness import DECKS, find_binary, measure, print_table

QUIET: dict[str, object] = {"output.wavefunctions": False, "reduction.curves": False}
# The deck, its settings, the table and column of the result, the reference, and KANTBP's seconds.
RUNS: list[tuple[str, dict[str, object], str, str, float, float]] = [
    ("three-body", {"axis.rho.range": "[0, 50]"}, "eigenvalues", "energy", -1.09662270528241, 1.01),
    ("three-body-half-bound", {}, "eigenvalues", "energy", -(math.pi**2) / 36, 11.01),
    ("three-body-scattering", {}, "k-matrix", "value", -0.126136, 7.06),
    ("three-body-scattering", {"c": 1, "scattering.energies": 0.01}, "k-matrix", "value", math.nan, 9.39),
]


def main() -> None:
    kantor, cores = find_binary(), os.cpu_count() or 1
    rows: list[list[object]] = []
    totals = [0.0, 0.0]
    for deck, settings, table, column, reference, published in RUNS:
        runs = [measure(kantor, DECKS / f"{deck}.toml", QUIET | settings, threads) for threads in (1, cores)]
        seconds = [run.wall_seconds for run in runs]
        totals = [total + part for total, part in zip(totals, seconds, strict=True)]
        value = runs[0].column(table, column)[0]
        rows.append([deck, f"{value:.12f}", abs(value - reference), *seconds, published])
    rows.append(["all four", "", "", *totals, sum(run[-1] for run in RUNS)])
    print_table(["deck", "result", "off by", "1 thread, s", f"{cores} threads, s", "published, s"], rows)

    deck_text = (DECKS / "pair-barrier.toml").read_text(encoding="utf-8")
    start, end = deck_text.index("[metastable]"), deck_text.index("[output]")
    energies = {"scattering.energies": "{ from = 1.01, to = 20.01, count = 1000 }"}
    scan = measure(kantor, deck_text[:start] + deck_text[end:], energies)
    reduction = sum(stage["seconds"] for stage in scan.record["stages"] if stage["name"] == "reduction")
    print_table(
        ["13 Galerkin channels", "1 thread, s", "of that the reduction", "worst error"],
        [["1000 energies", scan.wall_seconds, reduction, max(scan.column("scattering", "error"))]],
    )


if __name__ == "__main__":
    main()
