#!/usr/bin/env bash
# Runs the tests that are too slow for `cargo test`. An argument picks those whose names contain it.
set -euo pipefail
cd "$(dirname "$0")/.."

cargo test --lib --tests -- --ignored "$@"
