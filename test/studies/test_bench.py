from prbi_ros.evaluation.config import RunConfig
from prbi_ros.evaluation.plan import plan_run
from prbi_ros.evaluation.traffic import Traffic
from prbi_ros.studies.bench import frames


def test_frames_are_timed_with_lists_without_them_and_from_the_cloud(monkeypatch):
    settings = {"source.frames": 2, "source.vehicles": 2, "attack.name": "none"}
    plan = plan_run(RunConfig(seed=100).updated(settings))
    traffic, listed, make = Traffic(plan), [], frames.make_defense

    def spied(*arguments):
        defense = make(*arguments)
        step = defense.step

        def noting_lists(frame):
            listed.extend(vehicle.boxes is not None for vehicle in frame.vehicles.values())
            return step(frame)

        defense.step = noting_lists
        return defense

    monkeypatch.setattr(frames, "make_defense", spied)
    bench = frames.FrameBench(plan, traffic, list(traffic))
    for timed in (bench, bench.without_lists()):
        timed.costs({"prbi": plan.config.defense}, repeats=1)
    sweep_ms = bench.sweep_ms(plan.config.defense, repeats=1)
    assert listed == [True] * 4 + [False] * 4 + [True] * 4
    assert sweep_ms["alone"] > 0 and sweep_ms["defended"] > 0
