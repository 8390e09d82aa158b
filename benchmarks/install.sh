#!/usr/bin/env bash
# Usage: benchmarks/install.sh [plain] [wheel] [git]
# Installs the committed package and runs it, each form in a new virtual environment outside the
# clone. `plain` is a wheel without ROS; `wheel` and `git` have the `ros` extra. The default is all.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
(($#)) || set -- plain wheel git
for form; do
  [[ $form =~ ^(plain|wheel|git)$ ]] || { echo "$form is not plain, wheel or git" >&2; exit 2; }
done
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH LD_LIBRARY_PATH ROS_DISTRO PRBI_ENV
unset PYTHONDONTWRITEBYTECODE # Python compiles what it imports, a small part of what is installed
export XDG_CACHE_HOME=$work/cache
commit=git+file://localhost$root@$(git -C "$root" rev-parse HEAD)
short=(--frames 8 --vehicles 3 --attackers 1 --json)

install() { venv/bin/pip install --quiet --no-compile "$@"; }

install_wheel() {
  [[ -d dist ]] || venv/bin/pip wheel --quiet --no-deps --wheel-dir dist "$commit"
  install "$(echo dist/*.whl)$1"
}

run_without_ros() {
  venv/bin/prbi evaluate "${short[@]}" >evaluate.json
  printf 'frame,time,x,y,length,width,yaw,score\n0,0,5,0,4,2,0,1\n1,0.1,5,0,4,2,0,1\n' >trace.csv
  venv/bin/prbi calibrate trace.csv --json >calibrate.json
  venv/bin/python - <<'END'
import importlib.util
import json

import prbi_ros
from prbi_ros import native

assert importlib.util.find_spec("rclpy") is None
assert native.compiled().is_relative_to(native.SOURCES), "the wheel lacks its compiled code"
assert all(getattr(prbi_ros, name) for name in prbi_ros.__all__)
short = {"source.frames": 8, "source.vehicles": 3, "attack.attackers": 1}
summary = prbi_ros.evaluate(prbi_ros.RunConfig().updated(short))
assert summary["attackers"] and summary == json.load(open("evaluate.json")), summary
assert json.load(open("calibrate.json"))["frames"] == 2
END
  if venv/bin/prbi demo "${short[@]}" 2>refusal.txt; then
    echo "prbi demo ran without ROS" >&2
    exit 1
  fi
  grep --quiet '`ros` extra' refusal.txt
}

run_the_nodes() {
  venv/bin/prbi demo "${short[@]}" --record bag >demo.json
  venv/bin/prbi check bag
  venv/bin/prbi evaluate "${short[@]}" >evaluate.json
  venv/bin/python - <<'END'
import json

evaluate, demo = (json.load(open(f"{name}.json")) for name in ("evaluate", "demo"))
assert demo["excluded"] == evaluate["excluded"] and demo["ap50"] == evaluate["ap50"], demo
END
}

for form; do
  rm -rf venv cache bag
  python3 -m venv venv
  install "$(grep '^torch==' "$root/requirements/dev.txt")"
  case $form in
    plain) install_wheel ""; run_without_ros ;;
    wheel) install_wheel "[ros]"; run_the_nodes ;;
    git) install "prbi_ros[ros] @ $commit"; run_the_nodes ;;
  esac
  echo "$form: passed"
done
