"""Evolution in the plane on one thread: the time to a given accuracy.

python3 benches/planar.py [BINARY]
"""

from harness import DECKS, find_binary, measure, print_table

# The stationary state to 1e-6 took van Dijk, Vanderwoerd and Prins 77 s.
TARGET_SECONDS = 0.5
TARGET_ERROR = 1e-6

PAPER_GRID: dict[str, object] = {
    "axis.x.mesh": "{ points = [0, 3], elements = [1200], order = 1 }",
    "axis.y.mesh": "{ points = [0, 2.8], elements = [64], order = 1 }",
    "evolution.step": 4.5e-5,
}
CASES: list[tuple[str, str, dict[str, object]]] = [
    ("planar-bound-state", "pade", {"tolerance": TARGET_ERROR}),
    ("planar-bound-state", "pade", {"tolerance": 1e-8}),
    ("planar-free-packet", "pade", {}),
    ("planar-oscillator", "pade", {}),
    ("slit", "pade", {}),
    ("strip-barrier", "pade", {}),
    ("strip-barrier", "strip", {}),
    ("strip-barrier", "strip", PAPER_GRID),
]


def main() -> None:
    binary = find_binary()
    rows: list[list[object]] = []
    results = []
    for name, method, settings in CASES:
        chosen = {**settings, "evolution.method": f'"{method}"', "output.plots": False}
        run = measure(
            binary, DECKS / f"{name}.toml", chosen, repeats=1 if results else 3
        )
        known = "exact_error" in run.rows("evolution")[0]
        real = max(run.column("evolution", "exact_error")) if known else ""
        wish = "1200 by 64 cells" if settings is PAPER_GRID else run.record["tolerance"]
        rows.append(
            [
                name,
                method,
                wish,
                max(run.column("evolution", "error")),
                real,
                run.cpu_seconds,
            ]
        )
        results.append(run)
    print_table(
        ["deck", "method", "tolerance", "error", "true error", "CPU seconds"], rows
    )
    first = results[0]
    is_met = (
        first.cpu_seconds <= TARGET_SECONDS
        and max(first.column("evolution", "exact_error")) <= TARGET_ERROR
    )
    print(
        f"the stationary state to {TARGET_ERROR:g} within {TARGET_SECONDS} s: {'met' if is_met else 'MISSED'}"
    )


if __name__ == "__main__":
    main()
