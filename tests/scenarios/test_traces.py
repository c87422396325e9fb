import gzip
import json
import math

import gymnasium as gym
import numpy as np
import pytest
from helpers import ROOT, play

import v2x_gym
from v2x_gym.io.traces.settings import Trace
from v2x_gym.io.traces.tracks import read_tracks

SAMPLES = ROOT / "tests/traces"
SHIPPED = ROOT / "eval/traces/highway.xml.gz"


def traffic(step_s=1.0):
    """Rows of time, id, x, y and speed: a bunch that drives east, and a few that drive west."""
    rows = []
    for time_s in np.arange(0, 10 + step_s / 2, step_s).round(3).tolist():
        rows += [
            (time_s, f"{k}", 400 + 14 * k + (10 + k) * time_s, 3.5 * (k % 2), 10 + k)
            for k in range(9)
        ]
        rows += [(time_s, f"{k}", 100 * k - 300 - 20 * time_s, 9.0, 20) for k in range(9, 13)]
    return rows


def table(rows, header="time,id,x,y,speed", separator=","):
    lines = [separator.join(map(str, row)) for row in rows]
    return "\n".join([header, *lines] if header else lines) + "\n"


@pytest.fixture
def save(tmp_path):
    def write(content, name="trace.dat"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def seen(trace, epochs=5, seed=0):
    recorded = v2x_gym.record(trace=trace, epochs=epochs, seed=seed).epochs
    return [
        {v.id: (v.x_m, v.y_m, v.speed_mps, v.cpu_hz) for v in epoch.vehicles} for epoch in recorded
    ]


def assert_same(one, other, within=0.02):
    for ours, theirs in zip(seen(one), seen(other), strict=True):
        assert ours.keys() == theirs.keys()
        assert np.array(list(ours.values())) == pytest.approx(
            np.array(list(theirs.values())), abs=within
        )


@pytest.mark.parametrize("name", ["highway_native.csv", "highway_xml2csv.csv", "highway.parquet"])
def test_sumos_layouts_give_the_same_episodes(name):
    assert_same(SAMPLES / name, SAMPLES / "highway.xml")


@pytest.mark.parametrize("name", ["persons.xml", "persons_native.csv", "persons_xml2csv.csv"])
def test_persons_and_containers_are_left_out(name):
    tracks = read_tracks(Trace(path=SAMPLES / name))
    assert len(tracks.time_s) == (SAMPLES / "persons.xml").read_text().count("<vehicle ")
    assert not {"rider", "walker", "box"} & set(tracks.ids)
    assert tracks.time_s.max() == 7


def test_the_format_is_recognised_from_the_content(save):
    packed = gzip.compress((SAMPLES / "highway.xml").read_text().encode("utf-16"))
    assert_same(save(packed, "trace.csv"), SAMPLES / "highway.xml")


@pytest.mark.parametrize(
    "content",
    [
        "\ufeff" + table(traffic()).replace("\n", "\r\n"),
        table(traffic()).encode("utf-16"),
        table(traffic(), "time;id;x;y;speed", ";").replace(".", ","),
        table(traffic(), "TIME\tId\tX\tY\tSpeed", "\t"),
        table(traffic(), "time id x y speed", "  "),
        "My traffic, 3 May\n\n" + table(traffic()).replace("\n", "\n,,,,\n\n"),
        table([row[::-1] for row in traffic()[::-1]], "speed,y,x,id,time"),
        table([row[:4] for row in traffic()], "t,vehicle_id,x_m,y_m"),
        table(
            [(1000 * t, i, x, y, 3.6 * v) for t, i, x, y, v in traffic()],
            "time_ms,id,x,y,Speed (km/h)",
        ),
        table([(f"2024-05-03T10:00:{t:06.3f}", *rest) for t, *rest in traffic()]),
        table([(t, i, f'"{x + 7000:,.2f}"', y, v) for t, i, x, y, v in traffic()]),
        table(traffic() * 2),
    ],
    ids=range(12),
)
def test_a_table_reads_the_same_however_it_was_saved(save, content):
    assert_same(save(content, "other"), save(table(traffic())), 1e-4)


def test_other_columns_and_units_can_be_named(save):
    rows = [(t, i, x / 0.3048, y / 0.3048, v / 0.44704) for t, i, x, y, v in traffic()]
    columns = {"time": "Zeit", "id": "Wagen", "x": "Ost", "y": "Nord", "speed": "Tempo"}
    trace = {"path": save(table(rows, ",".join(columns.values())), "own"), "columns": columns}
    assert_same(trace | {"units": {"position": "ft", "speed": "mph"}}, save(table(traffic())))


@pytest.mark.parametrize("degrees", [30, 90, 200])
def test_a_road_may_run_in_any_direction(save, degrees):
    turn = complex(math.cos(math.radians(degrees)), math.sin(math.radians(degrees)))
    rows = [
        (t, i, (p := complex(x, y) * turn).real - 999, p.imag, v) for t, i, x, y, v in traffic()
    ]
    assert_same(save(table(rows), "turned"), save(table(traffic())))


@pytest.mark.parametrize("columns", [5, 4])
def test_degrees_are_recognised(save, columns):
    # At 45 degrees north, a degree is 78,847 m to the east and 111,132 m to the north.
    rows = [(t, i, 7 + x / 78_847, 45 + y / 111_132, v)[:columns] for t, i, x, y, v in traffic()]
    header = ",".join(["time", "id", "x", "y", "speed"][:columns])
    assert_same(save(table(rows, header), "geo"), save(table(traffic())))


@pytest.mark.parametrize("extra", [6, 12])
def test_ngsim_text_files_are_in_feet_and_milliseconds(save, extra):
    rows = [
        (
            i,
            round(10 * t),
            101,
            round(1118846980000 + 1000 * t),
            -y / 0.3048,
            x / 0.3048,
            *[0] * 5,
            v / 0.3048,
            *[0] * extra,
        )
        for t, i, x, y, v in traffic(0.1)
    ]
    assert_same(save(table(rows, None, "   "), "i80.txt"), save(table(traffic(0.1))))


def test_ngsim_recordings_that_reuse_ids_are_kept_apart(save):
    def portal(rows, start_ms):
        return [
            (i, round(10 * t), f'"{start_ms + 1000 * t:,.0f}"', -y / 0.3048, x / 0.3048, "i-80")
            for t, i, x, y, _ in rows
        ]

    header = "Vehicle_ID,Frame_ID,Global_Time,Local_X,Local_Y,Location"
    path = save(
        table(portal(traffic()[:39], 1163002000) + portal(traffic(), 1163000000), header), "portal"
    )
    with pytest.warns(v2x_gym.InputWarning, match="mixes 2 recordings"):
        assert_same(path, save(table(traffic())))
    assert len(read_tracks(Trace(path=path, recording=1)).time_s) == 39


def test_highd_boxes_become_centres_at_the_recordings_frame_rate(save):
    rows = [
        (round(10 * t), i, x - int(i) / 2, y - 1, i, 2, v if y < 9 else -v)
        for t, i, x, y, v in traffic(0.1)
    ]
    save("id,frameRate,locationId\n7,10,2\n", "07_recordingMeta.csv")
    path = save(table(rows, "frame,id,x,y,width,height,xVelocity"), "07_tracks.csv")
    assert_same(path, save(table(traffic(0.1))))


def test_positions_are_interpolated_around_an_rsu_placed_by_hand(save):
    trace = {"path": save(table(traffic())), "rsu": [560, -5], "span_s": [2.4, 3.0]}
    first, _, last = seen(trace, epochs=3)
    assert first["4"][:3] == pytest.approx((456 + 14 * 2.4 - 460, 0, 14))
    assert last["9"][:3] == pytest.approx((600 - 20 * 2.8 - 460, 9, -20))
    assert "2" not in first  # at x = 456.8 it is not yet in coverage
    assert last["2"][0] == pytest.approx(1.6)
    assert first["4"][3] == last["4"][3]


def test_a_vehicle_is_absent_during_a_gap_in_its_records(save):
    rows = [row for row in traffic() if row[1] != "4" or not 2 < row[0] < 8]
    present = [
        "4" in epoch for epoch in seen({"path": save(table(rows)), "rsu": [550, -5]}, epochs=51)
    ]
    assert present[5:45] == [True] * 6 + [False] * 29 + [True] * 5


def test_the_rsu_stands_beside_the_busiest_stretch(command, save, tmp_path):
    arguments = ["inspect", save(table(traffic())), "--json", "--plot", tmp_path / "trace.png"]
    facts = json.loads(command(*arguments)[1])
    assert [facts[key] for key in ("vehicles", "records", "duration_s", "max_speed_mps")] == [
        13,
        143,
        10,
        20,
    ]
    assert facts["rsu"] == [pytest.approx(520, abs=15), -6.875]
    assert "time is in s" in facts["assumed"]
    assert (tmp_path / "trace.png").read_bytes().startswith(b"\x89PNG")


def test_spans_that_meet_share_no_frame(save):
    def times(span_s):
        trace = {"path": save(table(traffic())), "rsu": [550, -5], "span_s": span_s}
        return {round((seen(trace, 1, seed)[0]["4"][0] - 6) / 14, 6) for seed in range(40)}

    assert (times([0, 0.6]), times([0.6, 1])) == ({0, 0.2, 0.4}, {0.6, 0.8})


def test_a_trace_drives_batches_training_and_comparison(command, tmp_path):
    batch = gym.make_vec("V2XMEC-v0", 2, trace=SHIPPED, epochs=2)
    single = gym.make("V2XMEC-v0", trace=SHIPPED, epochs=2)
    batch.reset(seed=3)
    for observation, reward, _ in play(single, lambda _: np.zeros(13), seed=4):
        observations, rewards, *_ = batch.step(np.zeros((2, 13)))
        assert (observations[1].tolist(), rewards[1]) == (observation.tolist(), reward)
    trace = ["--trace", SHIPPED, "--trace-option"]
    assert (
        command(
            "train", "--out", tmp_path, "--network", "mlp", "--steps", 1, *trace, "span_s=0,40"
        )[0]
        == 0
    )
    printed = command("compare", tmp_path, "--episodes", 3, *trace, "span_s=40,60")[1]
    assert printed.startswith("highway on highway.xml.gz: 3 time slots")


def test_a_scenario_file_finds_its_trace_beside_itself(save):
    path = save(table(traffic()), "cars.csv")
    assert v2x_gym.record(save("trace: cars.csv\n", "mine.yaml")) == v2x_gym.record(trace=path)


@pytest.mark.parametrize(("name", "records"), [("highway.xml", 5), ("highway_native.csv", None)])
def test_a_truncated_file_is_read_with_a_warning(save, name, records):
    whole = (SAMPLES / name).read_text()
    with pytest.warns(v2x_gym.InputWarning, match="cut off"):
        tracks = read_tracks(Trace(path=save(whole[: int(len(whole) * 0.55)])))
    assert len(np.unique(tracks.time_s)) == (records or 6)


ENTITIES = '<!DOCTYPE a [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]><fcd-export>&b;</fcd-export>'


@pytest.mark.parametrize(
    ("content", "settings", "words"),
    [
        ("", {}, "found no header"),
        ("time,id,x,y\n", {}, "too sparse to hold a request"),
        (table(row for row in traffic() if row[1] == "3"), {}, "too sparse to hold a request"),
        (table(traffic()), {"rsu": [0, 5000]}, "too sparse .* ever in the RSU's coverage"),
        (table(traffic()), {"span_s": [20, 30]}, "the trace lasts 10 s"),
        (table(traffic()), {"span_s": [0, 0.4]}, "it has 2 epochs, not 5"),
        (table(traffic()), {"units": {"position": "km"}}, "set the trace's units"),
        (table(traffic()), {"spans": [0, 1]}, "did you mean 'span_s'"),
        (table(traffic(), "when,id,x,y,speed"), {}, r"no header with time.* has \['when'"),
        (table(traffic()).replace(",9.0,", ",?!,"), {}, "line 11: y: .* '..' .44 of 143 rows"),
        (table(traffic()).replace(",9.0,", ",inf,"), {}, "vehicle '9' at time 0: .* infinite"),
        (table(traffic()).replace(",9.0,20", ""), {}, "line 11: expected 5 cells, found 3"),
        (table(traffic()).replace(",9.0,", ",9,0,"), {}, "line 11: .* decimal commas"),
        (table((t // 2, *rest) for t, *rest in traffic()), {}, "'0' is in two places at time 0"),
        ("time;id;x;y\n0;a;1,250;0\n", {}, "line 2: x: .* decimals or thousands"),
        ("time;id;x;y\n0;a;1,25;0.5\n", {}, "line 2: y: .* as other cells do"),
        (ENTITIES, {}, "entities can expand"),
        ("<fcd-export>" + "<a>" * 99, {}, "nested deeper"),
        ("<routes/>", {}, "found <routes>"),
        ("<fcd-export><timestep time='x'/></fcd-export>", {}, "line 1: time: expected a number"),
        (gzip.compress(table(traffic()).encode())[:-30], {}, "cut off"),
        ((SAMPLES / "highway.parquet").read_bytes()[:-30], {}, "not valid Parquet, or cut off"),
        ("x" * 3_000_000, {}, "longer than the limit"),
    ],
    ids=range(23),
)
def test_a_bad_trace_is_refused_with_its_cause(save, content, settings, words):
    with pytest.raises(v2x_gym.InputError, match=words):
        seen({"path": save(content)} | settings)
