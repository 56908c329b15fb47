#!/usr/bin/env bash
# Installs the wheel, with no extras, outside the checkout, and runs every bundled study from it.
set -euo pipefail

python=$(realpath --no-symlinks "$1")
home=$(mktemp -d)
trap 'rm -rf "$home"' EXIT

"$python" -m build --outdir "$home/dist" >"$home/build.log" 2>&1 || { cat "$home/build.log"; exit 1; }
cd "$home"
"$python" -m venv venv
venv/bin/pip install --quiet dist/*.whl
for package in pipeline sweeps ruinkernels; do
  ls venv/lib/*/site-packages/$package/py.typed >/dev/null
done

# A user's own modules, with the names of ours, must not be in the way.
mkdir -p work/sweeps
cd work
echo "raise SystemExit('the wrong pipeline')" >pipeline.py
echo "raise SystemExit('the wrong sweeps')" >sweeps/__init__.py
echo "clusters: {two: {kind: local, workers: 2}}" >cluster.yaml
ruinsweep=$home/venv/bin/ruinsweep

"$ruinsweep" new mine.yaml
"$ruinsweep" run mine.yaml --cluster cluster.yaml
"$ruinsweep" query results/mine u=10 --output mine.xlsx
for study in $("$ruinsweep" list sweeps | awk 'NR > 1 {print $1}'); do
  SECONDS=0
  "$ruinsweep" run "$study" >run.log 2>&1 || { cat run.log; exit 1; }
  test -s "results/$study/report.html"
  echo "$study: $SECONDS s"
done
