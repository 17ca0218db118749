"""Stores results, shards and stopped runs of a release, which the tests of later versions must open.

    python3 scripts/stored_work.py BINARY tests/stored-work/NAME
"""

import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

DECKS = Path(__file__).resolve().parent.parent / "tests" / "stored-work" / "decks"
EVOLUTIONS = ["trap", "elements", "grid", "reduced"]


def main() -> None:
    binary, target = (Path(argument).resolve() for argument in sys.argv[1:])

    def start(deck: str, folder: str, *options: str, blocks: str = "unlimited") -> subprocess.Popen:
        shutil.rmtree(target / folder, ignore_errors=True)
        limited = ["sh", "-c", f'ulimit -f {blocks}; exec "$@"', "sh", str(binary)]
        run = ["run", f"{deck}.toml", "--threads=1", "--quiet", "--out", str(target / folder), *options]
        return subprocess.Popen(limited + run, cwd=DECKS, stderr=subprocess.DEVNULL)

    start("sweep", "whole").wait()
    start("sweep", "shard-1", "--shard=1/2").wait()
    # A limit on the size of files stops a sweep in its journal.
    start("sweep", "stopped-sweep", blocks="9").wait()
    start("sweep", "stopped-shard-2", "--shard=2/2", blocks="6").wait()
    start("triangle", "stopped-triangle", blocks="5").wait()
    for deck in EVOLUTIONS:
        folder, begun = f"stopped-{deck}", time.monotonic()
        start(deck, folder).wait()
        whole = time.monotonic() - begun
        for _ in range(20):
            process = start(deck, folder)
            time.sleep(0.7 * whole)
            process.send_signal(signal.SIGINT)
            process.wait()
            if (target / folder / ".kantor-unfinished" / "checkpoint").exists():
                break
            whole *= 0.9 if (target / folder / "run.json").exists() else 1.1
        else:
            sys.exit(f"{deck} was not stopped on its way")


if __name__ == "__main__":
    main()
