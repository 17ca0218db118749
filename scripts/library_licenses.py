#!/usr/bin/env python3
"""Prints the licences of the libraries in the binary, from `cargo metadata` on standard input."""

import json
import sys
from pathlib import Path
from typing import Any

NOTICES = ("licen", "unlicen", "copying", "copyright", "notice")


def libraries(metadata: dict[str, Any]) -> list[dict[str, Any]]:
    """The packages that kantor depends on, other than for its tests and build scripts."""
    uses = {node["id"]: node["deps"] for node in metadata["resolve"]["nodes"]}
    found, waiting = set(), [metadata["resolve"]["root"]]
    while waiting:
        for used in uses[waiting.pop()]:
            if used["pkg"] not in found and any(use["kind"] is None for use in used["dep_kinds"]):
                found.add(used["pkg"])
                waiting.append(used["pkg"])
    return [package for package in metadata["packages"] if package["id"] in found]


def main() -> None:
    users: dict[str, list[str]] = {}
    for package in libraries(json.load(sys.stdin)):
        print(f"{package['name']} {package['version']}: {package['license']}")
        for path in sorted(Path(package["manifest_path"]).parent.iterdir()):
            if path.is_file() and path.name.lower().startswith(NOTICES):
                text = path.read_text(encoding="utf-8", errors="replace").strip()
                users.setdefault(text, []).append(package["name"])
    for text, names in users.items():
        print(f"\n==== {', '.join(names)}\n\n{text}")


if __name__ == "__main__":
    main()
