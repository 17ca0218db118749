#!/usr/bin/env bash
# Packs kantor-VERSION-TARGET.tar.gz, and tries it outside the checkout.
set -euo pipefail

usage="usage: $0 [--binary PATH] [--out DIR]"
fail() {
    echo "$1" >&2
    exit "${2:-1}"
}

root=$(cd "$(dirname "$0")/.." && pwd)
binary="" out=$root/target/dist
while (($#)); do
    case $1 in
    --binary)
        [[ -f ${2:-} && -x $2 ]] || fail "--binary needs a program; $usage" 2
        binary=$(realpath "$2")
        ;;
    --out)
        [[ ${2:-} ]] || fail "--out needs a folder; $usage" 2
        out=$2
        ;;
    -h | --help) echo "$usage" && exit ;;
    *) fail "$usage" 2 ;;
    esac
    shift 2
done

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
if [[ ! $binary ]]; then
    cargo install --locked --path "$root" --root "$scratch/built"
    binary=$scratch/built/bin/kantor
fi

version=$(sed -n 's/^version = "\(.*\)"/\1/p' "$root/Cargo.toml")
[[ $("$binary" --version) == "kantor $version" ]] || fail "$binary is not kantor $version"
grep -qxF "version: $version" "$root/CITATION.cff" || fail "CITATION.cff is not for version $version"
target=$(rustc -vV | sed -n 's/^host: //p')
name=kantor-$version-$target
folder=$scratch/$name

# Keeps what kantor prints as a file under share/.
share() {
    local file=$folder/share/$1
    mkdir -p "$(dirname "$file")"
    "$binary" "${@:2}" >"$file"
}

mkdir -p "$folder/bin" "$folder/scripts"
cp "$binary" "$folder/bin/kantor"
cp -R "$root"/{README.md,LICENSE,CITATION.cff,docs,decks} "$folder"
cp "$root/scripts/slurm-sweep.sh" "$folder/scripts"
share man/man1/kantor.1 manual
share bash-completion/completions/kantor completions bash
share zsh/site-functions/_kantor completions zsh
share fish/vendor_completions.d/kantor.fish completions fish
cargo metadata --locked --manifest-path "$root/Cargo.toml" --format-version 1 --filter-platform "$target" |
    python3 "$root/scripts/library_licenses.py" >"$folder/LIBRARY-LICENSES"
tar -czf "$scratch/$name.tar.gz" --owner=0 --group=0 --exclude='*.out' -C "$scratch" "$name"

# One deck that is built in, and one that reads a data file.
mkdir "$scratch/trial"
(
    cd "$scratch/trial"
    tar -xzf "../$name.tar.gz"
    PATH=$PWD/$name/bin:$PATH
    kantor new well >well.toml
    kantor run well.toml "$name/decks/diatomic.toml" --quiet
    for deck in well diatomic; do
        kantor compare "$deck.out" "$root/reference-output/$deck" --quiet
    done
)

mkdir -p "$out"
mv "$scratch/$name.tar.gz" "$out"
(cd "$out" && sha256sum "$name.tar.gz" >"$name.tar.gz.sha256")
echo "$out/$name.tar.gz"
