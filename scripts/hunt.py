"""Tries to make kantor lie, on seeded problems whose answers are known by construction.

A result must be within its tolerance and within three times its estimate, or come with a warning,
exit status 3 and an estimate that covers it. Anything else is printed in capitals, and fails the hunt.
"""

import argparse
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from random import Random

import hunting
from hunting.trial import Trial, verdict

# Each module of `hunting` lists its families, with the number of problems that a round has of each.
MODULES = [import_module(f"hunting.{module.name}") for module in iter_modules(hunting.__path__)]
FAMILIES: list[tuple[Callable[[Random], Trial], int]] = [
    family for module in MODULES for family in getattr(module, "FAMILIES", [])
]


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary")
    parser.add_argument("--rounds", type=int, default=20, help=f"of {sum(n for _, n in FAMILIES)} problems each")
    parser.add_argument("--first", type=int, default=0, help="the first round")
    parser.add_argument("--only", nargs="+", default=[], metavar="NAME", help="such as bound, poles.shell or poles.shell-7")
    parser.add_argument("--seconds", type=int, default=20, help="of processor time for one problem")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for the decks that are not simply right")
    return parser.parse_args()


def main() -> None:
    options = arguments()
    tally: dict[str, Counter[str]] = {}
    for make, share in FAMILIES:
        group = make.__module__.split(".")[-1]
        family = f"{group}.{make.__name__}"
        for seed in range(options.first * share, (options.first + options.rounds) * share):
            name = f"{family}-{seed}"
            if options.only and not {group, family, name} & set(options.only):
                continue
            rng = Random(name)
            trial = make(rng)
            tolerance = float(f"1e-{rng.randint(*trial.digits)}")
            with tempfile.TemporaryDirectory() as folder:
                deck = Path(folder) / f"{name}.toml"
                kind, details = verdict(options.binary, trial, tolerance, deck, options.seconds)
                if kind != "right":
                    print(f"{name}, tolerance {tolerance}: {kind}: {details}", flush=True)
                if kind != "right" and options.keep:
                    options.keep.mkdir(parents=True, exist_ok=True)
                    shutil.copy(deck, options.keep)
            tally.setdefault(family, Counter())[kind] += 1
    tally["all"] = sum(tally.values(), Counter())
    for family, counts in tally.items():
        print(f"{family}: " + ", ".join(f"{count} {kind}" for kind, count in counts.most_common()))
    sys.exit(not tally["all"] or any(kind.isupper() for kind in tally["all"]))


if __name__ == "__main__":
    main()
