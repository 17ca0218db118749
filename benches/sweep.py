"""A one-channel sweep: its gain from a second thread, its overhead, and its memory."""

from harness import find_binary, measure, print_table

DECK = """
[parameters]
depth = 9

[axis.x]
range = [-inf, inf]

[equation]
potential = "depth*(exp(-2*x) - 2*exp(-x))"

[bound]
count = 2

[sweep]
depth = { from = 9, to = 25, count = 10000 }
"""


def main() -> None:
    kantor = find_binary()
    rows = []
    tables = set()
    for points, threads, repeats in [(1_000, 1, 1), (10_000, 1, 1), (10_000, 2, 1)]:
        run = measure(kantor, DECK, {"sweep.depth.count": points}, threads, repeats)
        rate = points / run.wall_seconds
        if threads == 1:
            single_rate = rate
        if points == 10_000:
            tables.add(run.tables["eigenvalues"])
        # All that is not the stages: reading the deck for each point, the journal, the files, idling.
        solves = sum(stage["seconds"] for stage in run.record["stages"])
        overhead = f"{threads * run.wall_seconds / solves - 1:.1%}"
        rows.append([points, threads, run.wall_seconds, rate / single_rate, overhead, run.peak_megabytes])
    assert len(tables) == 1, "the results depend on the number of threads"
    print_table(["points", "threads", "seconds", "speed-up", "overhead", "peak MB"], rows)


if __name__ == "__main__":
    main()
