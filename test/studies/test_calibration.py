import json
from contextlib import suppress
from statistics import fmean

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from prbi_ros.cli.main import main
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.errors import PrbiError
from prbi_ros.studies.calibration.replay import replay
from prbi_ros.studies.calibration.trace import read_trace

HEADER = "frame,time,x,y,length,width,yaw,score"
SMALL = f"{HEADER}\n7,0.0,1.5,-2.25,4.5,1.9,0.1,0.9\n7,0.0,12,3,4,2,0,1\n8,0.1,,,,,,\n"


def street(blank=(), frames=30):
    """Eight parked cars that drift past at 20 m/s, faster than their boxes overlap."""
    lines = [HEADER]
    for i in range(frames):
        cars = [f"{x - 2 * i},{y},4.5,1.9,1.57,0.9" for x in (0, 15, 30, 45) for y in (-6, 6)]
        lines += [f"{100 + i},{i / 10},{car}" for car in ([",,,,,"] if i in blank else cars)]
    return "\n".join(lines)


@pytest.fixture
def log(tmp_path):
    def write(content):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def calibrate(capsys, *arguments):
    assert main(["calibrate", *map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_alarms_are_reported_by_the_logs_own_frame_numbers(log, capsys):
    report = calibrate(capsys, log(street(blank=[12])))
    assert (report["frames"], report["alarm_frames"]) == (30, [112])
    assert report["false_alarm_rate"] == pytest.approx(1 / 30)


def test_the_papers_check_alarms_on_fast_traffic(log, capsys):
    assert len(calibrate(capsys, log(street()), "--defense", "prbi-paper")["alarm_frames"]) == 29


def test_the_suggested_threshold_is_the_strictest_without_alarms(log, capsys):
    path = log(street(blank=[12]))
    suggested = calibrate(capsys, path)["suggested_threshold"]
    assert calibrate(capsys, path, "--threshold", suggested)["alarm_frames"] == []
    assert calibrate(capsys, path, "--threshold", suggested + 0.05)["alarm_frames"] == [112]


def test_the_plot_is_written_and_named(log, tmp_path, capsys):
    assert main(["calibrate", str(log(street())), "--out", str(tmp_path / "new")]) == 0
    assert "log-prbi.png" in capsys.readouterr().out
    assert np.ptp(np.asarray(Image.open(tmp_path / "new" / "log-prbi.png"))) > 0


def test_boxes_are_moved_into_the_map_by_the_egos_pose(log):
    rows = "0,0,10,0,4,2,0,1,100,50,1.5707963\n1,0.1,,,,,,,100,51,1.5707963"
    first, _ = read_trace(log(f"{HEADER},ego_x,ego_y,ego_yaw\n{rows}"))
    assert first.boxes.xy[0] == pytest.approx([100, 60])


@pytest.mark.parametrize(
    "content",
    [
        SMALL.encode("utf-8-sig"),
        SMALL.encode("utf-16"),
        SMALL.encode("utf-16-be"),
        ("Fahrt über Land\n\n" + SMALL).encode("cp1252"),
        SMALL.replace("\n", "\r"),
        SMALL.replace("\n", ",\r\n,,,\r\n"),
        "sep=;\n" + SMALL.replace(",", ";").replace(".", ","),
        SMALL.replace(",", "\t"),
        SMALL.replace(",", " , "),
        SMALL.replace(HEADER, '# Frame,"Time (s)",X [m],Y,Length,Width,Yaw (rad),Score'),
        SMALL.replace(",,,,,,", ",NaN,NA,,,,").replace("-2.25", "\u22122.25"),
        SMALL.replace(",,,,,,", ""),
        SMALL.replace("\n8,", f"\n{HEADER}\n# second part\n8.0,"),
        "\n".join(f"note,{','.join(line.split(',')[::-1])}" for line in SMALL.splitlines()),
        "\n".join(SMALL.splitlines()[i] for i in (0, 3, 1, 2)),
    ],
)
def test_a_log_reads_the_same_however_it_was_saved(log, content):
    first, second = read_trace(log(content))
    assert (first.number, second.number, second.time_s, len(second.boxes)) == (7, 8, 0.1, 0)
    assert first.boxes.values[:, [0, 1, 3, 4, 6]].tolist() == [
        [1.5, -2.25, 4.5, 1.9, 0.1],
        [12, 3, 4, 2, 0],
    ]
    assert first.boxes.scores.tolist() == [0.9, 1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no header"),
        (HEADER, "two frames or more"),
        (b"PK\x03\x04", "workbook"),
        (SMALL.replace("yaw", "angle"), "lacks yaw"),
        (SMALL.replace("yaw", "yaw (deg)"), "radians"),
        (SMALL.replace("score", "score\n-,ms,m,m,m,m,rad,-"), "line 2, column time is in 'ms'"),
        (SMALL.replace("score", "score,ego_x,ego_y"), "the header lacks ego_yaw"),
        (SMALL.replace("score", "score,x"), "x twice"),
        (SMALL.replace("4.5", "long"), "line 2, column length"),
        (SMALL.replace("4.5", "inf"), "line 2, column length"),
        (SMALL.replace("4.5", ""), "line 2: no value for length"),
        (SMALL.replace("4.5", "-4.5"), "line 2: length and width"),
        (SMALL.replace("4.5", "4,5"), "line 2 has 9 cells"),
        (SMALL.replace("12", '"1,200"'), "one decimal mark"),
        (SMALL.replace("0.9", "90"), "line 2: score 90"),
        (SMALL.replace("7,0.0,12", "7,5.0,12"), "another time"),
        (SMALL.replace("8,0.1", "8,100"), "time must be in seconds"),
    ],
)
def test_a_bad_log_is_refused_with_the_cause(log, capsys, content, cause):
    assert main(["calibrate", str(log(content)), "--json"]) == 2
    error = capsys.readouterr().err
    assert "log.csv" in error and cause in error


@pytest.mark.parametrize(
    "units", ["-,s,m,m,m,m,rad,-", "-,-,-,-,-,-,-,-", "index,[s],[m],[m],(m),metre,radians,1"]
)
def test_a_row_of_units_changes_nothing(log, capsys, units):
    results = []
    for content in (SMALL, SMALL.replace("score", f"score\n{units}")):
        assert main(["calibrate", str(log(content)), "--json"]) == 0
        results.append(capsys.readouterr().out)
    assert results[0] == results[1]


@given(st.lists(st.tuples(st.integers(0, len(SMALL)), st.binary(max_size=4)), max_size=4))
def test_a_damaged_log_is_replayed_or_refused(tmp_path_factory, edits):
    data = SMALL.encode()
    for place, insert in edits:
        data = data[:place] + insert + data[place + 1 :]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(data)
    with suppress(PrbiError):
        trace = read_trace(path)
        assert all(np.isfinite(frame.boxes.values).all() for frame in trace)
        assert len(replay(trace, DefenseConfig()).alarms) == len(trace)


@pytest.mark.parametrize("name", ["kitti", "v2v4real", "v2xsim"])
def test_public_logs_raise_few_false_alarms_and_tampering_is_caught(test_data, name):
    paths = sorted((test_data / "traces" / name).glob("*.csv"))
    replays = [replay(read_trace(path), DefenseConfig()) for path in paths]
    assert fmean(alarm for result in replays for alarm in result.alarms) <= 0.01
    assert fmean(alarm for result in replays for alarm in result.floods) >= 0.95
    assert fmean(alarm for result in replays for alarm in result.losses) >= 0.95
