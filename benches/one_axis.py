"""Bound states, scattering and poles on one thread, and how their cost grows.

    python3 benches/one_axis.py [BINARY]
"""

from pathlib import Path

from harness import DECKS, Measurement, find_binary, measure, print_table

FIFTY_CHANNELS = """
[axis.x]
range = [-inf, inf]
[equation]
channels = 50
[[equation.terms]]
formula = "x^2"
[[equation.terms]]
matrix = "if(row == col, row/2, 0)"
[[equation.terms]]
formula = "exp(-x^2)"
matrix = "2*cos(row*col)/(1 + abs(row - col))"
[bound]
count = 20
[output]
wavefunctions = false
"""

POLES_ONLY = DECKS.joinpath("noro-taylor.toml").read_text(encoding="utf-8")
POLES_ONLY = POLES_ONLY.replace("[bound]\nbelow = 0", "").replace("[scattering]\nenergies = 5", "")


def fixed_mesh(binary: Path, elements: int) -> Measurement:
    mesh = f'{{ points = [0, "pi"], elements = {elements}, order = 4 }}'
    return measure(binary, DECKS / "paine.toml", {"axis.x.mesh": mesh, "output.wavefunctions": False})


def main() -> None:
    binary = find_binary()
    rotor = DECKS / "rotor.toml"
    first = measure(binary, rotor, repeats=9)
    scan = measure(binary, rotor, {"scattering.energies": "{ from = 900, to = 1100, count = 501 }"})
    runs = {
        "Coffey-Evans, 50 levels to 1e-10": measure(binary, DECKS / "coffey-evans.toml", repeats=25),
        "20 levels of 50 channels": measure(binary, FIFTY_CHANNELS),
        "rotor, 16 channels, one energy": first,
        "rotor, 16 channels, 501 energies": scan,
        "Noro-Taylor, three poles from a window": measure(binary, POLES_ONLY, repeats=9),
    }
    print_table(
        ["work", "solve, ms", "whole process, ms"],
        [[name, 1e3 * run.solve_seconds, 1e3 * run.wall_seconds] for name, run in runs.items()],
    )

    few, many, most = (fixed_mesh(binary, elements) for elements in (500, 5_000, 50_000))
    wide = {"J": 28, "j_max": 28, "tolerance": 1e-6, "scattering.energies": 2000}
    short = measure(binary, rotor, wide | {"cut": 3}, repeats=1)
    long = measure(binary, rotor, wide | {"cut": 10}, repeats=1)
    further = (scan.solve_seconds - first.solve_seconds) / 500
    print_table(
        ["ratio", "value"],
        [
            ["5,000 elements to 500: time", many.solve_seconds / few.solve_seconds],
            ["50,000 elements to 5,000: time", most.solve_seconds / many.solve_seconds],
            ["50,000 elements to 5,000: memory", most.peak_megabytes / many.peak_megabytes],
            ["a further energy of the rotor's scan to the first", further / first.solve_seconds],
            ["225 channels, four times the range: memory", long.peak_megabytes / short.peak_megabytes],
            ["225 channels: megabytes", long.peak_megabytes],
        ],
    )


if __name__ == "__main__":
    main()
