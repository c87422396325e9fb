"""Real files come in many shapes. Each is read right, or refused with a remedy that works."""

import io
import json
import re
import sys

import gymnasium as gym
import numpy as np
import pyarrow
import pytest
from helpers import ROOT

import v2x_gym
from v2x_gym.cli.app import main
from v2x_gym.io.traces.raw import is_vehicle
from v2x_gym.io.traces.settings import Trace
from v2x_gym.io.traces.tracks import read_tracks

FILES = ROOT / "tests/misread"
CARS = {"vehicles": 4, "duration_s": 9, "max_speed_mps": 23}


@pytest.fixture
def inspect(command):
    def run(path, options=""):
        flags = [word for pair in options.split() for word in ("--trace-option", pair)]
        status, output, error = command("inspect", FILES / path, "--json", *flags)
        return json.loads(output) if status == 0 else None, error

    return run


def columns(**named):
    return " ".join(f"columns.{role}={name}" for role, name in named.items())


@pytest.mark.filterwarnings("always")
@pytest.mark.parametrize(
    ("name", "options", "right", "warning"),
    [
        (
            "all-columns-named.csv",
            columns(time="time", id="id", x="long", y="lat"),
            {"max_speed_mps": 23},
            "",
        ),
        ("ngsim-metric.csv", "", {"max_speed_mps": 23, "duration_s": 3.9}, ""),
        (
            "ngsim-metric.csv",
            columns(x="local_x(m)", y="local_y(m)", speed="v_Vel(m)"),
            {"max_speed_mps": 23},
            "",
        ),
        ("speed-kmh.csv", "", CARS, "speed is in km/h"),
        (
            "frames-and-walkers.csv",
            columns(x="position_x", y="position_y"),
            CARS | {"duration_s": 3},
            "10 frames a second",
        ),
        ("sumo-plain-header.csv", "", {"vehicles": 18}, ""),
        ("sumo-clock-time.parquet", "", {"vehicles": 18, "duration_s": 11}, ""),
        ("ns2.tcl", "", CARS, ""),
        ("emission.xml", "", CARS, ""),
        ("long-lat.csv", "", CARS, ""),
        ("metres-named-longitude.csv", "", CARS, "cannot be degrees"),
        ("headerless-five-columns.tr", columns(time=0, id=1, x=2, y=3, speed=4), CARS, ""),
        ("headerless-points.txt", columns(id=0, time=1, y=2, x=3), CARS, ""),
        ("profile-shapes.csv", "", {"subtasks": 3, "macs": 6_488_384}, ""),
        ("local-xy-metres.csv", "", {"max_speed_mps": 23}, ""),
        ("row-id-and-vehicle-id.csv", "", CARS, ""),
        ("07_tracks.csv", "", {"vehicles": 3, "duration_s": 2.36}, ""),
        ("two-fixes-one-second.csv", "", {"vehicles": 4, "records": 40}, "in two places"),
        ("first-time-empty.csv", "", CARS | {"records": 39}, "left out"),
        ("profile-scalar-input.csv", "", {"macs": 23_855_232}, "line 3: the input shape"),
    ],
)
def test_it_is_read_right(inspect, name, options, right, warning):
    facts, error = inspect(name, options)
    assert {key: facts[key] for key in right} == pytest.approx(right, 5e-3), error
    assert warning in error if warning else "warning" not in error


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("headerless-five-columns.tr", "4: '20.0'. Give the columns by these numbers"),
        ("headerless-points.txt", "2: '49.0000162', 3: '8.4000000'"),
        ("torchinfo.txt", "a profile needs"),
        ("profile-padded-header.csv", "seems to be a table of layers, but a profile needs"),
        ("task-graph.gv", "seems to be a graph of tasks"),
        ("empty-preset.yaml", "preset: missing value"),
        ("profile-flops.csv", "FLOPs as 1 or 2 for each MAC"),
        ("tab-indent.yaml", "line 3: YAML needs plain spaces here, but there is a tab"),
        ("no-break-space.yaml", "line 1: YAML needs plain spaces here, but there is a no-break"),
    ],
)
def test_it_is_refused_with_a_remedy(inspect, name, words):
    facts, error = inspect(name)
    assert facts is None
    assert words in error


def test_only_the_columns_that_are_missing_are_asked_for(inspect):
    assert "The id is missing" in inspect("one-cab-no-id.txt", columns(time=3, x=1, y=0))[1]
    assert "missing a column for y." in inspect("long-lat.csv", columns(y="north"))[1]


def test_the_rsu_stands_by_moving_traffic_and_off_every_road(inspect):
    assert np.abs(inspect("crossing.xml")[0]["rsu"]).min() > 6
    assert inspect("parked.csv")[0]["rsu"][1] == pytest.approx(49, abs=2e-4)


def test_a_console_that_cannot_print_a_name_gets_it_escaped(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    with pytest.raises(SystemExit, match="0"):
        main(["inspect", str(FILES / "non-ascii-name.csv")])
    console.flush()
    assert b"\\u5377\\u79ef\xe9" in console.buffer.getvalue()


def cars(**changes):
    """Four cars for ten seconds. A change is a factor on a column, or a new name for it."""
    k, time = np.divmod(np.arange(40), 10)
    table = {
        "time": 1.0 * time,
        "id": k,
        "x": 15.0 * k + (20 + k) * time,
        "y": 3.6 * (k % 2),
        "speed": 20.0 + k,
    }
    for key, change in changes.items():
        if isinstance(change, str):
            table[change] = table.pop(key)
        else:
            table[key] = table[key] * change
    return table


def figures(table, **settings):
    tracks = read_tracks(Trace.parse({"path": table} | settings, "trace"))
    return pytest.approx(
        [tracks.time_s.max(), tracks.max_speed_mps(), np.ptp(tracks.xy_m[:, 0])], 1e-3
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"speed": 3.6}, "speed is in km/h"),
        ({"speed": 1 / 0.44704}, "speed is in mph"),
        ({"speed": 1 / 0.3048}, "speed is in ft/s"),
        ({"speed": 3600 / 1852}, "speed is in kn"),
        ({"speed": 100}, "speed is in cm/s"),
        ({"time": 100}, "100 frames a second"),
        ({"time": 1000}, "time is in ms"),
        ({"time": 25}, "25 frames a second"),
        ({"x": 100, "y": 100}, "x and y are in cm"),
        ({"x": 1 / 0.3048, "y": 1 / 0.3048}, "x and y are in ft"),
    ],
)
def test_a_known_factor_is_put_right_despite_a_bad_fix(changes, words):
    table = cars(**changes)
    table["y"][15] = 1e6
    for _ in range(2):  # the second time, the trace is remembered
        with pytest.warns(v2x_gym.InputWarning, match=words):
            assert figures(table) == [9, 23, 252]


def test_the_users_units_are_never_overruled():
    with pytest.warns(v2x_gym.InputWarning, match="change 0.278 times as fast as its speeds"):
        assert figures(cars(speed=3.6), units={"speed": "m/s", "time": "s", "position": "m"}) == [
            9,
            82.8,
            252,
        ]


@pytest.mark.parametrize(("factor", "words"), [(1000, "very slow"), (0.3, "very fast")])
def test_implausible_traffic_gets_a_warning_in_the_environment(factor, words):
    with pytest.warns(v2x_gym.InputWarning, match=words):
        gym.make("V2XMEC-v0", trace=cars(time=factor, speed="unused"))


def test_a_frame_counter_without_speeds_needs_its_rate():
    table = cars(time="frame", speed="unused")
    with pytest.raises(v2x_gym.InputError, match=r"units\.frames_per_s"):
        figures(table)
    assert figures(table, units={"frames_per_s": 2}) == [4.5, 46, 252]


def test_who_is_a_vehicle():
    assert all(
        map(
            is_vehicle,
            ["", "moped", "Motor Bike", "motorcyclist", "vehicle.construction", "light_truck"],
        )
    )
    others = [
        "DEFAULT_PEDTYPE",
        "pedestrian/bicycle",
        "Cyclist",
        "riderless_bicycle",
        "TrafficCone",
        "movable_object.trafficcone",
        "traffic.traffic_light",
        "e-scooter",
        "ebike",
        "non-motor vehicle",
        "construction",
        "DEFAULT_CONTAINERTYPE",
    ]
    assert not any(map(is_vehicle, others))


def with_walkers(**kinds):
    """The cars and three walkers. Each new column has a car's value and a walker's."""
    k, time = np.divmod(np.arange(30), 10)
    walkers = {"time": time, "id": 9 + k, "x": 50 + 5 * k + 1.2 * time, "y": 0 * k + 9}
    table = {key: np.append(cars()[key], own) for key, own in walkers.items()}
    return table | {name: np.repeat(values, [40, 30]) for name, values in kinds.items()}


@pytest.mark.parametrize("name", ["ObjectType", "category_name", "actor_type", "kind", "road_user"])
def test_any_column_of_types_leaves_walkers_out(name):
    table = with_walkers(type=["dynamic"] * 2, lane_type=["bike"] * 2, **{name: ["car", "walker"]})
    tracks = read_tracks(Trace(path=table))
    assert (tracks.ids, [*tracks.skipped.values()]) == (list("0123"), [30])


def test_walkers_that_no_known_column_names_get_a_warning_whose_remedy_works():
    table = with_walkers(object_type=[1, 3], what=["car", "person"])
    with pytest.warns(v2x_gym.InputWarning, match="3 of its 7 vehicles move at walking pace"):
        read_tracks(Trace(path=table))
    assert figures(table, columns={"type": "what"}) == [9, 23, 252]


@pytest.mark.parametrize("per_s", [1, 1e3, 1e6, 1e9])
def test_unix_times_show_their_unit_by_their_size(per_s):
    table = cars(speed="unused", id="trackId", x="xCenter")
    assert figures(table | {"time": per_s * (1.6e9 + table["time"])}) == [9, 23, 252]


def test_a_clock_without_colons_gets_a_warning():
    table = cars()
    table["time"] += 120055 + 40 * (table["time"] > 4)
    with pytest.warns(v2x_gym.InputWarning, match="hhmmss"):
        figures(table)


def test_days_whose_clocks_overlap_are_not_laid_over_each_other():
    table = cars()
    table["date"] = np.where(table["id"] < 3, "2020-01-01", "2020-01-02")
    with pytest.warns(v2x_gym.InputWarning, match="mixes 2 recordings"):
        assert read_tracks(Trace(path=table)).ids == list("012")
    assert read_tracks(Trace(path=table, recording=1)).ids == ["3"]
    for time in (table["time"] + 1.6e9, table["time"] + 10 * (table["id"] == 3)):
        assert read_tracks(Trace(path=table | {"time": time})).ids == list("0123")


def test_positions_replace_impossible_speeds():
    spiked = cars()
    spiked["speed"][13] = 999
    for table, count in ((spiked, 1), (cars(speed=0), 40)):
        assert figures(table) == [9, 23, 252]
        assert [*read_tracks(Trace(path=table)).skipped.values()] == [count]


def test_tables_in_memory_give_the_episodes_of_a_file(tmp_path):
    table = cars()
    np.savetxt(
        tmp_path / "cars.csv", np.column_stack([*table.values()]), "%g", ",", header=",".join(table)
    )
    dated = table | {"time": np.datetime64("2024-01-01") + table["time"].astype("timedelta64[s]")}
    records = np.rec.fromarrays([*table.values()], names=list(table))
    lists = {key: own.tolist() for key, own in table.items()}
    for given in (table, dated, records, lists, pyarrow.table(table), {"path": table}):
        assert v2x_gym.record(trace=given, epochs=3) == v2x_gym.record(
            trace=tmp_path / "cars.csv", epochs=3
        )
    with pytest.raises(v2x_gym.InputError, match=r"column 'x' has the shape \(3,\)"):
        v2x_gym.record(trace=table | {"x": [1, 2, 3]})


def test_setdest_starts_a_move_that_a_later_one_interrupts(tmp_path):
    (tmp_path / "moves").write_text(
        "$node_(0) set X_ 0\n$node_(0) set Y_ 0\n$node_(1) set X_ 5\n$node_(1) set Y_ 5\n"
        '$ns_ at 0 "$node_(0) setdest 100 0 10"\n$ns_ at 2 "$node_(0) setdest 20 30 15"\n'
        '$ns_ at 5 "$node_(0) setdest 0 30 20"\n$ns_ at 6 "$node_(0) setdest 0 0 1"\n'
    )
    tracks = read_tracks(Trace(path=tmp_path / "moves"))
    assert tracks.xy_m.tolist() == [[0, 0], [10, 0], [20, 0], [20, 15], [20, 30], [20, 30], [0, 30]]
    assert tracks.speed_mps.tolist() == [10, 10, 15, 15, 0, 20, 1]
    assert tracks.skipped == {"nodes that never move": 1}


def test_a_row_of_totals_is_no_vehicle(tmp_path):
    (tmp_path / "t.csv").write_text(
        (FILES / "long-lat.csv").read_text() + "Total,2021-06-02 00:00,9,9\n"
    )
    with pytest.warns(v2x_gym.InputWarning, match="row of totals"):
        assert len(read_tracks(Trace(path=tmp_path / "t.csv")).ids) == 4


def test_ngsim_with_a_spoiled_clock_gets_a_remedy_that_works(inspect, tmp_path):
    text = re.sub(r"(15000000\d\d)(\d{3})", r"\1.\2", (FILES / "ngsim-metric.csv").read_text())
    (tmp_path / "t.csv").write_text(text)
    assert "columns.time to Frame_ID" in inspect(tmp_path / "t.csv")[1]
    assert inspect(tmp_path / "t.csv", "columns.time=Frame_ID")[0]["duration_s"] == 3.9


def local(**more):
    return cars(id="Vehicle_ID", x="Local_X", y="Local_Y", speed="v_Vel") | more


@pytest.mark.parametrize(
    "table",
    [
        local(),
        local(v_Length=np.full(40, 4.5)),
        {key: own for key, own in local().items() if key != "v_Vel"},
    ],
    ids=["either unit fits", "cars of 4.5 ft", "no speeds"],
)
def test_ngsims_names_alone_do_not_make_metres_feet(table):
    with pytest.raises(v2x_gym.InputError, match=r"units\.position to m or ft"):
        figures(table)
    assert figures(table, units={"position": "m"}) == [9, 23, 252]


def test_the_length_of_cars_confirms_feet():
    assert figures(local(v_Length=np.full(40, 15))) == [9, 23 * 0.3048, 252 * 0.3048]


@pytest.mark.parametrize("name", ["track_id", "vehicle", "VehicleID"])
def test_a_row_number_is_never_the_vehicle(name):
    assert read_tracks(Trace(path=cars(id=name) | {"id": np.arange(40)})).ids == list("0123")


def test_a_row_number_alone_gets_a_remedy_that_works():
    table = cars(id="plate") | {"id": np.arange(40)}
    with pytest.raises(v2x_gym.InputError, match=r"'id' seems to number the rows.*columns\.id"):
        figures(table)
    assert figures(table, columns={"id": "plate"}) == [9, 23, 252]


def test_tracks_without_their_file_of_classes_get_a_warning(tmp_path):
    (tmp_path / "07_tracks.csv").write_bytes((FILES / "07_tracks.csv").read_bytes())
    with pytest.warns(v2x_gym.InputWarning) as caught:
        read_tracks(Trace(path=tmp_path / "07_tracks.csv"))
    assert "NN_tracksMeta.csv is not beside it" in str(caught[0].message)


def test_classes_in_codes_get_a_warning():
    with pytest.warns(v2x_gym.InputWarning, match="class holds codes like 0 and 1"):
        figures(cars() | {"class": cars()["id"] % 2})


@pytest.mark.parametrize(
    ("nodes", "times_s"), [(5, [0, 9e7]), (2000, [0, 6e4]), (2, [0, 1e-6, 2e-6, 60])]
)
def test_too_many_records_of_ns2_are_refused_before_one_is_made(
    tmp_path, monkeypatch, nodes, times_s
):
    monkeypatch.delattr("v2x_gym.io.traces.raw.Raw.extend")
    lines = [f"$node_({n}) set {axis}_ 0\n" for n in range(nodes) for axis in "XY"]
    lines += [f'$ns_ at {t} "$node_({n}) setdest 1e9 0 1"\n' for n in range(nodes) for t in times_s]
    (tmp_path / "moves").write_text("".join(lines))
    with pytest.raises(v2x_gym.InputError, match="more than the limit of 100,000,000 records"):
        read_tracks(Trace(path=tmp_path / "moves"))


def test_a_trace_that_does_not_fit_in_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("v2x_gym.io.traces.ns2._BYTES_PER_RECORD", 2**56)
    (tmp_path / "moves").write_bytes((FILES / "ns2.tcl").read_bytes())
    with pytest.raises(v2x_gym.InputError, match="moves: its records do not fit in memory"):
        read_tracks(Trace(path=tmp_path / "moves"))
