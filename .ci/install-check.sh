#!/usr/bin/env bash
# For each Python given, install the last commit from a wheel and from a git URL, with no extras,
# and draw a map outside the checkout in a folder that has a models.py of its own.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
uv=$checkout/.venv/bin/uv
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export SWEEP_CACHE_DIR=${SWEEP_CACHE_DIR:-$checkout/.kernel_cache}

"$uv" build --quiet --out-dir "$scratch/dist" "$checkout"
"$checkout/.venv/bin/python" -m zipfile -l "$scratch"/dist/*.whl | grep static/index.html >/dev/null
for python in "$@"; do
    for source in "$scratch"/dist/*.whl "git+file://$checkout"; do
        work=$(mktemp -d -p "$scratch")
        "$uv" venv --quiet --no-project --python "$python" "$work/env"
        (
            cd "$work"
            echo 'raise SystemExit("the wrong models.py was imported")' >models.py
            "$uv" pip install --quiet --python env "$source"
            env/bin/sweep run fear_food --axis k=0:12:50 --axis A0=0.01:0.99:50 2>&1 | tee log
            grep -q limit_cycle log
            if grep XLA log; then exit 1; fi  # the summary names it when the fast path is not taken
            test -s fear_food.png
        )
        echo "Installed and ran: $("$python" -V), ${source##*/}"
    done
done
