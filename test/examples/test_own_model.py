from pathlib import Path

from prbi_ros import RunConfig, evaluate

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_model.py"


def test_the_example_gains_from_peers_and_can_be_attacked():
    settings = {"source.frames": 7, "model.path": f"{EXAMPLE}:make_model", "attack.budget": 8}
    ap50 = evaluate(RunConfig(seed=102).updated(settings))["ap50"]
    assert ap50["clean"] > max(ap50["ego_only"], 0.3)
    assert ap50["attacked"] < ap50["clean"] / 2
