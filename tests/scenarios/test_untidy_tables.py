"""Dates, rows of units and bad rows in traces."""

import datetime

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

from v2x_gym import InputError, InputWarning
from v2x_gym.io.traces.settings import Trace
from v2x_gym.io.traces.tracks import read_tracks


@pytest.fixture
def read(tmp_path, monkeypatch):
    """The records, duration and top speed. Chunks are small, so that each file has several."""
    monkeypatch.setattr("v2x_gym.io.tables._CHUNK", 12)

    def figures(lines, **units):
        (tmp_path / "cars").write_text("\n".join(lines) + "\n", "utf-8")
        tracks = read_tracks(Trace(path=tmp_path / "cars", units=units))
        return pytest.approx([len(tracks.time_s), tracks.time_s.max(), tracks.max_speed_mps()])

    return figures


def cars(time=str, header="id;time;x;y"):
    """Four cars at 20 to 23 m/s, each with ten records."""
    rows = [f"c{k};{time(t)};{(20 + k) * t + 0.5};{3 * k}" for t in range(10) for k in range(4)]
    return [header, *rows]


def dated(form, day=12):
    """The cars drive through the midnight that ends a day of June."""
    start = datetime.datetime(2021, 6, day, 23, 59, 55)
    return cars(lambda t: (start + datetime.timedelta(seconds=t)).strftime(form))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "form",
    [
        "%d.%m.%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%m-%Y, %H:%M:%S,%f",
        "%d %b %Y %H:%M:%S",
        "%d-%b-%y %I:%M:%S %p",
        "%A, %B %dth, %Y at %H:%M:%S",
        "%a %b %d %H:%M:%S UTC %Y",
        "%d/%b/%Y:%H:%M:%S +0200",
        "%Y/%m/%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y%m%dT%H%M%S",
    ],
)
def test_ordinary_dates_are_read(read, form):
    assert read(dated(form)) == [40, 9, 23]


def test_the_order_of_day_and_month_is_asked_for_only_where_it_matters(read):
    assert read(cars(lambda t: f"01/06/2021 09:00:0{t}")) == [40, 9, 23]
    lines = dated("%d/%m/%Y %H:%M:%S", day=1)
    with pytest.raises(InputError, match=r"cannot be told apart .* units\.date_order"):
        read(lines)
    assert read(lines, date_order="dmy") == [40, 9, 23]
    assert read(lines, date_order="mdy") == [40, 30 * 86400 + 9, 23]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("lines", "right"),
    [
        (cars(lambda t: 500 * t, "id;time;x;y\n;[ms];[m];[m]"), [40, 4.5, 46]),
        (cars(header="id;time;x;y\n-;s;feet;feet"), [40, 9, 23 * 0.3048]),
        (cars(header="id;time;x;y\n;-;-;-"), [40, 9, 23]),
        (cars(lambda t: f"9:00:0{t}", "id;time;x;y\ntext;hh:mm:ss;m;m"), [40, 9, 23]),
        (cars(header="id;time\uff08s\uff09;x\uff3bft\uff3d;y\u3010ft\u3011"), [40, 9, 23 * 0.3048]),
    ],
)
def test_stated_units_are_used(read, lines, right):
    assert read(lines) == right


@pytest.mark.parametrize("header", ["id;time;x;y\n;s;yd;yd", "id;time;x_m;y\n;s;ft;ft"])
def test_a_unit_that_is_unknown_or_contradicted_is_asked_for(read, header):
    with pytest.raises(InputError, match=r"units\.position"):
        read(cars(header=header))
    assert read(cars(header=header), position="m") == [40, 9, 23]


@pytest.mark.parametrize("at", [1, 20])
@pytest.mark.parametrize("lines", [cars(), dated("%d.%m.%Y %H:%M:%S")], ids=["seconds", "dates"])
@pytest.mark.parametrize(
    "row",
    [
        "c9;{};n/a;0",
        "n/a;{};1;0",
        "c9;{};#DIV/0!;0",
        "c9;{};inf;0",
        "c9;{};1,5;0",
        "c9;{}",
        "c9;{};1;2;3",
        'c9;"{};1;2',
        "c9;soon;1;2",
        "c9;31.02.2021 09:00:00;1;2",
        "c9;12:00;1;2",
        "id;time;x;y",
    ],
)
def test_one_bad_row_is_left_out_with_a_warning(read, lines, row, at):
    with pytest.warns(InputWarning, match="left out"):
        assert read([*lines[:at], row.format(lines[1].split(";")[1]), *lines[at:]]) == [40, 9, 23]


def test_one_bad_record_is_left_out_of_xml_ns2_and_a_table_in_memory(tmp_path):
    xml, ns2 = ((ROOT / "tests/misread" / name).read_text() for name in ("emission.xml", "ns2.tcl"))
    (tmp_path / "xml").write_text(
        xml.replace("<vehicle ", '<vehicle id="9" x="?" y="1"/><vehicle ', 1)
    )
    (tmp_path / "ns2").write_text("nonsense\n" + ns2)
    header, *rows = (line.split(";") for line in [*cars(), "c9;0;here;0"])
    for path in (
        tmp_path / "xml",
        tmp_path / "ns2",
        dict(zip(header, np.array(rows).T, strict=True)),
    ):
        with pytest.warns(InputWarning) as caught:
            assert len(read_tracks(Trace(path=path)).ids) == 4
        assert "1 bad row is left out" in str(caught[-1].message)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("separator", [",", "\t", " "])
@pytest.mark.parametrize("mark", ["#", "# ", "## ", "// ", "% ", "# Columns: "])
def test_a_header_may_be_a_comment(read, mark, separator):
    header, *rows = (line.replace(";", separator) for line in cars())
    assert read(["# my four cars", mark + header, *rows]) == [40, 9, 23]
    with pytest.raises(InputError, match=r"missing a column for id\."):
        read(["# my four cars", mark + header.replace("id", "unit"), *rows])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_a_lone_hash_may_name_a_column(read, separator):
    lines = [f"{at or '#'};{line}".replace(";", separator) for at, line in enumerate(cars())]
    assert read(lines) == [40, 9, 23]


@pytest.mark.filterwarnings("error")
def test_a_comment_gives_way_to_a_real_header(read):
    assert read(["# time;id;y;x", *cars()]) == [40, 9, 23]
    with pytest.raises(InputError, match="it has no header"):
        read(["# my cars", *cars()[1:]])


PLACES = [(20.0 * t + 0.5, 3.25 * k) for k in range(2) for t in range(6)]


def places(path, column="position", **more):
    return read_tracks(Trace(path=path, columns={"x": column, "y": column} | more)).xy_m.tolist()


def with_pairs(tmp_path, cells, header="time,id,position,note\n"):
    rows = (f"{at % 6},{at // 6},{cell},-\n" for at, cell in enumerate(cells))
    (tmp_path / "cars").write_text(header + "".join(rows))
    return tmp_path / "cars"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "form",
    [
        '"({}, {})"',
        '"[{},{}]"',
        "({}, {})",
        "[{}, {}, 9.0]",
        "[ {}  {}]",
        "(np.float64({}), np.float64({}))",
        "POINT ({} {})",
        "{};{}",
    ],
)
def test_a_position_may_stand_in_one_cell(tmp_path, form):
    path = with_pairs(tmp_path, (form.format(*own) for own in PLACES))
    assert places(path) == list(map(list, PLACES))
    with pytest.raises(InputError, match="name it for both"):
        read_tracks(Trace(path=path))


@pytest.mark.filterwarnings("error")
def test_pairs_may_have_decimal_commas_no_header_or_the_latitude_first(tmp_path):
    right = list(map(list, PLACES))
    commas = (f'"({x}; {y})"'.replace(".", ",") for x, y in PLACES)
    assert places(with_pairs(tmp_path, commas)) == right
    assert places(with_pairs(tmp_path, PLACES, ""), 2, time=0, id=1) == right
    turned = with_pairs(tmp_path, (own[::-1] for own in PLACES), "time,id,LatLon,note\n")
    assert places(turned, "LatLon") == right


def test_pairs_keep_their_points_in_a_table_with_decimal_commas(tmp_path):
    rows = (f"{at % 6},0;{at // 6};({x:.3f}, {y:.3f});20,0\n" for at, (x, y) in enumerate(PLACES))
    (tmp_path / "cars").write_text("time;id;position;speed\n" + "".join(rows))
    assert places(tmp_path / "cars") == list(map(list, PLACES))


def test_pairs_are_read_from_memory_and_parquet(tmp_path):
    table = {"time": [*range(6)] * 2, "id": [0] * 6 + [1] * 6, "position": PLACES}
    pd.DataFrame(table).to_parquet(tmp_path / "cars")
    arrays = table | {"position": np.array(PLACES)}
    for given in (table, arrays, pd.DataFrame(table), tmp_path / "cars"):
        assert places(given) == list(map(list, PLACES))
    with pytest.warns(InputWarning, match="left out"):
        assert len(places(table | {"position": [None, *PLACES[1:]]})) == 11


@pytest.mark.parametrize("cell", ["(1.5)", '"(1, 2, 3, 4)"', '"(1, north)"'])
def test_a_cell_that_is_no_pair_is_a_bad_row(tmp_path, cell):
    with pytest.warns(InputWarning, match="1 bad row is left out: line 13: .*position: expected"):
        assert len(places(with_pairs(tmp_path, [*PLACES[:-1], cell]))) == 11
