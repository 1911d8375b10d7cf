#!/usr/bin/env bash
# A smoke test on the newest Python here, which also takes the newest JAX.
# Usage: newest_python.sh [PYTHON]. It does nothing if none is newer than PYTHON.
set -euo pipefail
shopt -s nullglob

minor() { "$1" -c 'import ensurepip, sys; print(sys.version_info.minor)' 2>/dev/null || echo 0; }

usual=${1:-python3}
newest=$usual
for python in python3.{12..20} "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python3; do
    if [ "$(minor "$python")" -gt "$(minor "$newest")" ]; then newest=$python; fi
done
if [ "$newest" = "$usual" ]; then
    echo "skipped: there is no Python newer than $usual"
else
    "$(dirname "$0")/wheel_check.sh" "$newest" smoke
fi
