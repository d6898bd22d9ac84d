#!/usr/bin/env bash
# Install the committed project in each supported way and environment. Needs uv.
#   tools/check_installs.sh [packages] [readme] [versions]     by default, all three
# OLD_PYTHON and NEW_PYTHON may name interpreters; by default uv finds 3.11 and 3.13.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
git clone --quiet "$root" clone
old=${OLD_PYTHON:-3.11} new=${NEW_PYTHON:-3.13}
unset PYTHONPATH

environment() { # an interpreter, then what to install
    rm -rf venv
    uv venv --quiet --python "$1" venv
    uv pip install --quiet --python venv/bin/python "${@:2}"
    uv pip freeze --quiet --python venv/bin/python | grep -E '^(numpy|scipy|pandas|statsmodels)=' | xargs
}

# The console script, outside the checkout: with no extra, and then with all of them.
packages() {
    uv build --quiet --python "$old" clone --out-dir dist
    cp clone/panelbreaks/datasets/castle.csv .
    local command=(venv/bin/panelbreaks castle.csv "l_homicide ~ post" --entity sid --time year --reps 19)
    for source in dist/*.whl dist/*.tar.gz "git+file://$scratch/clone"; do
        environment "$old" "$source"
        "${command[@]}" 2> /dev/null | grep "Diagnosis" > /dev/null
        echo "The console script runs from $source"
    done
    test "$(venv/bin/python -m panelbreaks | grep -c 'Regression results')" = 1
    environment "$old" "panelbreaks[all] @ git+file://$scratch/clone"
    "${command[@]}" -o report.html 2> /dev/null
    grep -q "data:image/png" report.html && grep -q "@article" report.html
    echo "The tour runs, and the report has its figures and references"
}

# Each line of the README that installs something, alone in a fresh environment.
readme() {
    grep -oE '(^|`)pip install [^`#]*' clone/README.md | tr -d '`' | while read -r line; do
        rm -rf venv clone/build
        uv venv --quiet --seed --python "$old" venv
        (cd clone && PATH="$scratch/venv/bin:$PATH" bash -ec "$line" < /dev/null > "$scratch/log" 2>&1) ||
            { tail -n 30 log && echo "This fails: $line" && exit 1; }
        echo "This works: $line"
    done
}

# The tests on the oldest and the newest dependencies, and with statsmodels' other formula engine.
versions() {
    environment "$old" --resolution lowest-direct -r clone/pyproject.toml --extra test ./clone
    venv/bin/pytest -q clone/tests
    environment "$new" "./clone[test]" formulaic
    venv/bin/pytest -q clone/tests
    SM_FORMULA_ENGINE=formulaic venv/bin/pytest -q clone/tests
}

[ $# -gt 0 ] || set -- packages readme versions
for part in "$@"; do
    case $part in
        packages | readme | versions) "$part" ;;
        *) echo "Unknown part: $part" >&2 && exit 2 ;;
    esac
done
