#!/usr/bin/env bash
# Run every command from a built wheel, outside the source tree, then install from a git URL.
# Usage: wheel_check.sh [PYTHON] [lowest|smoke]. With `lowest`, each dependency is at its lower
# bound. With `smoke`, it stops after the first few commands.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export XDG_CACHE_HOME=$work/cache

"${1:-python3}" -m venv env
env/bin/python -m pip wheel --quiet --no-deps --wheel-dir dist "$root"
touch lowest.txt
if [ "${2:-}" = lowest ]; then
    sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\([^,"]*\).*/\1==\2/p' "$root/pyproject.toml" >lowest.txt
fi
env/bin/python -m pip install --quiet --requirement lowest.txt dist/*.whl
PATH=$work/env/bin:$PATH
python -c 'import sys, jax; print("Python", sys.version.split()[0], "jax", jax.__version__)'

run() {
    jaxcredit example "$2" "$2"
    jaxcredit "$1" "$2/job.toml" --output "$1-$2.json" --report "$1-$2.html"
    python -m json.tool "$1-$2.json" >/dev/null
    grep -q "<img" "$1-$2.html"
}
run price index
run price cds
run risk cds
if [ "${2:-}" = smoke ]; then exit; fi
run price basket
run price options
run price loans
run risk index
run batch batch
run calibrate calibrate
run calibrate history
run firm firm
jaxcredit example blotter blotter
jaxcredit price blotter/job.toml --output blotter.xlsx
jaxcredit explain cds/job.toml cds/job.toml

python -m pip install --quiet --force-reinstall --no-deps "git+file://$root"
jaxcredit price index/job.toml
