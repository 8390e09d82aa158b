#!/usr/bin/env bash
# Usage: benchmarks/install.sh [arguments for pip, such as a constraint on torch]
# Installs the committed package in a new virtual environment outside the clone, first from a wheel
# without ROS and then from git with the `ros` extra, and runs it there.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH ROS_DISTRO PRBI_ENV
export XDG_CACHE_HOME=$work/cache
short=(--frames 8 --vehicles 3 --attackers 1 --json)

python3 -m venv venv
venv/bin/pip wheel --quiet --no-deps --wheel-dir dist "git+file://$root"
venv/bin/pip install --quiet dist/*.whl "$@"
venv/bin/prbi evaluate "${short[@]}" >evaluate.json
printf 'frame,time,x,y,length,width,yaw,score\n0,0,5,0,4,2,0,1\n1,0.1,5,0,4,2,0,1\n' >trace.csv
venv/bin/prbi calibrate trace.csv --json
if venv/bin/prbi demo "${short[@]}" 2>refusal.txt; then
  echo "prbi demo ran without ROS" >&2
  exit 1
fi
grep '`ros` extra' refusal.txt

venv/bin/pip uninstall --quiet --yes prbi_ros
venv/bin/pip install --quiet "prbi_ros[ros] @ git+file://localhost$root" "$@"
venv/bin/prbi demo "${short[@]}" >demo.json
venv/bin/python - <<'END'
import json

evaluate, demo = (json.load(open(f"{name}.json")) for name in ("evaluate", "demo"))
assert demo["excluded"] == evaluate["excluded"] and demo["ap50"] == evaluate["ap50"], demo
print("passed:", demo)
END
