#!/usr/bin/env python3
"""Runs the decks in decks/ and compares their results with reference-output/, or rewrites that."""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DECKS = ROOT / "decks"
REFERENCE = ROOT / "reference-output"
# What `kantor compare` reads of run.json. The rest has timings, paths and the machine's meshes.
KEPT_KEYS = ["program", "format", "rows", "title", "deck", "tolerance", "sweep"]
MOST_BYTES = 4_000_000


def build() -> Path:
    command = ["cargo", "build", "--message-format=json-render-diagnostics"]
    built = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=False, text=True)
    if built.returncode != 0:
        sys.exit("the build failed")
    messages = map(json.loads, built.stdout.splitlines())
    return next(Path(message["executable"]) for message in messages if message.get("executable"))


def difference(kantor: Path, results: Path, reference: Path) -> str:
    """Empty if the folders agree."""
    if not reference.is_dir():
        return "it has no reference output; run this script with --update"
    command = [str(kantor), "compare", str(results), str(reference)]
    compared = subprocess.run(command, capture_output=True, check=False, text=True)
    if compared.returncode != 0:
        return (compared.stdout + compared.stderr).strip()
    return "\n".join(line for line in compared.stdout.splitlines() if "not compared" in line)


def store(results: Path, reference: Path) -> None:
    record = json.loads((results / "run.json").read_text(encoding="utf-8"))
    kept = {key: record[key] for key in KEPT_KEYS if key in record}
    kept["files"] = [name for name in record["files"] if name.endswith(".csv")]
    shutil.rmtree(reference, ignore_errors=True)
    reference.mkdir(parents=True)
    for name in kept["files"]:
        shutil.copyfile(results / name, reference / name)
    (reference / "run.json").write_text(json.dumps(kept, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


def handle(kantor: Path, name: str, scratch: Path, update: bool) -> str:
    """Checks or stores one deck, and says what is wrong with it."""
    results = scratch / name
    command = [str(kantor), "run", str(DECKS / f"{name}.toml"), "--quiet", "--out", str(results)]
    run = subprocess.run(command, capture_output=True, check=False, text=True)
    if run.returncode != 0:
        return f"exit status {run.returncode}\n{run.stderr.strip()}"
    if update:
        store(results, REFERENCE / name)
        return ""
    return difference(kantor, results, REFERENCE / name)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="DECK", help="a deck's name (default: all)")
    parser.add_argument("--update", action="store_true", help="rewrite the reference output")
    parser.add_argument("--binary", type=Path, help="the program to run (default: build it with cargo)")
    arguments = parser.parse_args()

    decks = sorted(path.stem for path in DECKS.glob("*.toml"))
    names = [name.removesuffix(".toml") for name in (Path(given).name for given in arguments.names)] or decks
    if unknown := set(names) - set(decks):
        parser.error(f"decks/ has no {', '.join(sorted(unknown))}")
    if arguments.binary and not arguments.binary.is_file():
        parser.error(f"there is no file {arguments.binary}")
    kantor = arguments.binary.resolve() if arguments.binary else build()

    faults = 0
    with tempfile.TemporaryDirectory() as scratch:
        for name in names:
            fault = handle(kantor, name, Path(scratch), arguments.update)
            print(f"FAILED  {name}: {fault}" if fault else f"ok      {name}", flush=True)
            faults += bool(fault)
    for folder in sorted(REFERENCE.glob("*/")):
        if folder.is_dir() and folder.name not in decks and not arguments.names:
            if arguments.update:
                shutil.rmtree(folder)
            else:
                print(f"FAILED  {folder.name}: there is reference output, but no deck")
                faults += 1
    size = sum(path.stat().st_size for path in REFERENCE.rglob("*") if path.is_file())
    if size > MOST_BYTES:
        print(f"FAILED  reference-output/ has grown to {size / 1e6:.1f} MB: give the decks fewer [output] points")
        faults += 1
    print(f"{len(names)} decks, {faults} failed")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
