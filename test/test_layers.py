import ast
import subprocess
import sys
from pathlib import Path

import pytest

import prbi_ros

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"errors"},
    {"files", "plug_ins"},
    {"native", "settings"},
    {"geometry"},
    {"tracking"},
    {"defense"},
    {"perception"},
    {"link"},
    {"sources"},
    {"attacks", "training", "drawing"},
    {"evaluation"},
    {"studies", "graph"},
    {"nodes"},
    {"cli"},
    {"__main__"},
]
"""A part may import only from itself and from the layers before its own."""
LEVEL = {part: level for level, layer in enumerate(LAYERS) for part in layer}
LABORATORY = {"sources", "attacks", "training", "evaluation", "studies", "graph", "drawing", "cli"}
ROS = ("rclpy", "rosidl", "rcl_", "launch", "ament_", "message_filters", "builtin_interfaces")


def imports():
    """Yield (file, its part, an imported name), also for imports inside functions."""
    for path in (ROOT / "prbi_ros").rglob("*.py"):
        file = path.relative_to(ROOT / "prbi_ros")
        part = file.parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom) and part != "__init__":
                assert not getattr(node, "level", 0), f"{file} has a relative import"
                start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((str(file), part, start + alias.name) for alias in node.names)


def is_ros(name):
    top = name.partition(".")[0]
    is_ours = name.startswith(("prbi_ros.msg", "prbi_ros.srv"))
    return is_ours or top.startswith(ROS) or top.endswith(("_msgs", "_msgs_py", "_srvs"))


def test_imports_run_down_the_layers():
    wrong = []
    for file, part, name in imports():
        if name.startswith("prbi_ros.") and not is_ros(name) and name != "prbi_ros.__version__":
            target = name.split(".")[1]
            if target != part and LEVEL[target] >= LEVEL[part]:
                wrong.append(f"{file} imports {name}")
    assert wrong == []


def test_what_runs_on_a_vehicle_imports_nothing_from_the_laboratory():
    replay = ("nodes/replay/", "nodes/launch/replay")
    barred = tuple(f"prbi_ros.{part}".replace("/", ".") for part in (*LABORATORY, *replay))
    on_vehicle = [
        (file, name)
        for file, part, name in imports()
        if part not in {*LABORATORY, "__main__"} and not file.startswith(replay)
    ]
    assert any(file == "nodes/vehicle/fusion.py" for file, _ in on_vehicle)
    assert [(file, name) for file, name in on_vehicle if name.startswith(barred)] == []


def test_only_the_nodes_import_ros():
    assert {part for _, part, name in imports() if is_ros(name)} == {"nodes"}


def test_only_the_model_attacks_training_and_benchmark_import_torch():
    files = {file for file, _, name in imports() if name.partition(".")[0] == "torch"}
    allowed = ("perception/", "attacks/", "training/", "studies/bench/")
    assert files
    assert [file for file in files if not file.startswith(allowed)] == []


def test_importing_a_vehicles_nodes_or_their_launch_code_does_not_import_torch():
    """It reads the sources, so it also holds where ROS's `launch` is not installed."""
    due = [f"prbi_ros.nodes.vehicle.{name}" for name in ("encoder", "fusion", "markers")]
    due, seen = [*due, "prbi_ros.nodes.launch.vehicle", "prbi_ros.perception.onnx.model"], set()
    while due:
        seen.add(name := due.pop())
        stem = ROOT / name.replace(".", "/")
        for file in filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py")):
            for node in ast.parse(file.read_text()).body:
                if isinstance(node, ast.Import | ast.ImportFrom):
                    start = [node.module] if isinstance(node, ast.ImportFrom) else []
                    due += {*start, *(".".join([*start, a.name]) for a in node.names)} - seen
    assert "prbi_ros.perception.warp" in seen
    assert [name for name in seen if name.partition(".")[0] == "torch"] == []


def test_a_defense_can_be_studied_without_loading_torch_or_ros():
    program = (
        "import sys, prbi_ros as p;"
        "p.evaluate(p.RunConfig().updated({'model.path': 'labels', 'source.frames': 7}));"
        "print(sorted({'torch', 'rclpy'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True, cwd=ROOT) == "[]\n"


@pytest.mark.parametrize("name", prbi_ros.__all__)
def test_every_public_name_exists_and_is_listed(name):
    assert getattr(prbi_ros, name).__name__ == name
    assert f"`{name}`" in (ROOT / "docs/api.md").read_text()
