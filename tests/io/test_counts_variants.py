"""Every ordinary way to write a table gives the table that was written."""

import csv
import gzip
import io
import unicodedata

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fgfilter as fg

STATIONS = ["Bank", "Mile End", "Café", "007", "NA", "A, east", "a;b", "-1", "Total", "In", 'O"k']
DATES = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M",
    "%Y/%m/%d %H:%M:%S.%f",
    "%d/%m/%Y %H:%M",
    "%d.%m.%y %H.%M",
    "%m/%d/%Y %I:%M %p",
    "%d-%b-%Y %H:%M",
    "%A, %B %d, %Y %I:%M:%S %p",
    "%a %b %d %H:%M:%S %Y",
    "%Y%m%dT%H%M%S",
    "%Y%m%d%H%M",
]
SPELLINGS = [str, str.upper, " {}  ".format, lambda name: name.replace(" ", "  ").lower()]


@st.composite
def truths(draw):
    stations = draw(st.lists(st.sampled_from(STATIONS), min_size=2, max_size=4, unique=True))
    G = fg.transport_graph(nx.path_graph(stations))
    step = draw(st.sampled_from(["10min", "1h", "6h", "1D"]))
    times = pd.date_range("2024-02-27 12:00", periods=draw(st.integers(6, 12)), freq=step)
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    values = random.integers(0, 3000, (len(times), 2 * len(stations))).astype(float)
    values[random.random(values.shape) < 0.1] = np.nan
    values[3] = np.nan
    columns = [f"{station}:{flow}" for flow in ("in", "out") for station in stations]
    return G, stations, pd.DataFrame(values, times, columns)


def laid_out(draw, truth, stations, when, count):
    """Return the rows of a file that leaves out row 3 of the truth."""
    spell = draw(st.sampled_from(SPELLINGS))
    into, out = draw(st.sampled_from([("in", "out"), ("Entries", "Exits"), ("Tap on", "Tap off")]))
    flows = {"in": into, "out": out}
    times = truth.index.delete(3)
    layout = draw(st.sampled_from(["wide", "long", "direction"]))
    if layout == "wide":
        joint = draw(st.sampled_from([":", " : ", "_", " "]))
        pairs = draw(st.permutations([(s, flow) for s in stations for flow in flows]))
        header = ["Time", *(spell(f"{s}{joint}{flows[flow]}") for s, flow in pairs)]
        rows = [[when(t), *(count(truth.at[t, f"{s}:{f}"]) for s, f in pairs)] for t in times]
    elif layout == "long":
        header = [spell(name) for name in ("Station name", "Timestamp", out, into)]
        rows = [
            [spell(s), when(t), count(truth.at[t, f"{s}:out"]), count(truth.at[t, f"{s}:in"])]
            for t in times
            for s in stations
        ]
    else:
        header = ["date", "stop", "direction", "count"]
        rows = [
            [when(t), spell(s), flows[flow], count(truth.at[t, f"{s}:{flow}"])]
            for t in times
            for s in stations
            for flow in flows
        ]
    draw(st.randoms(use_true_random=True)).shuffle(rows)
    above = draw(st.sampled_from([[], [["Counts, 2024"], []], [["Exported:", "2024-05-01"]]]))
    below = draw(st.sampled_from([[], [[], ["Source: the operator"]], [["* provisional"]]]))
    margin = [""] * draw(st.integers(0, 1))
    return [margin + row + margin for row in [*above, header, *rows[:2], [], *rows[2:], *below]]


def assert_same(counts, truth):
    pd.testing.assert_frame_equal(counts, truth, check_names=False, check_freq=False)


@settings(max_examples=80)
@given(truths(), st.data())
def test_text_files_give_the_table_that_was_written(tmp_path_factory, case, data):
    G, stations, truth = case

    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    separator, date, missing = pick(*",;\t|"), pick(*DATES), pick("", "NA", "-", "#N/A")
    shape, marks = pick("{:.0f}", "{:.1f}", "{:,.2f}"), pick(",.", ".,", " ,", "'.")

    def count(value):
        spelt = shape.format(value).translate(str.maketrans(",.", marks))
        return missing if np.isnan(value) else spelt

    text = io.StringIO()
    ending, quoting = pick("\n", "\r\n", "\r"), pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    text.write(pick("", f"sep={separator}{ending}"))
    writer = csv.writer(text, delimiter=separator, lineterminator=ending, quoting=quoting)
    writer.writerows(laid_out(data.draw, truth, stations, lambda t: t.strftime(date), count))
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    form = "NFC" if encoding == "cp1252" else pick("NFC", "NFD")
    content = unicodedata.normalize(form, text.getvalue()).encode(encoding)
    path = tmp_path_factory.getbasetemp() / "variant.txt"
    path.write_bytes(pick(bytes, gzip.compress)(content))
    assert_same(fg.read_counts(path, G), truth)


@settings(max_examples=20)
@given(truths(), st.data())
def test_workbooks_give_the_table_that_was_written(tmp_path_factory, case, data):
    G, stations, truth = case
    book = openpyxl.Workbook()
    book.active.append(["About these counts"])
    sheet = book.create_sheet("Counts")
    when = data.draw(st.sampled_from([pd.Timestamp.to_pydatetime, str]))
    for row in laid_out(data.draw, truth, stations, when, lambda v: None if np.isnan(v) else v):
        sheet.append(row)
    path = tmp_path_factory.getbasetemp() / "variant.xlsx"
    book.save(path)
    assert_same(fg.read_counts(path, G), truth)


@settings(max_examples=100)
@given(st.lists(st.tuples(st.integers(0, 120), st.sampled_from(',;"\n-:.09a \0')), max_size=5))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_damaged_file_gives_a_sorted_table_or_names_itself(tmp_path_factory, edits):
    rows = [f"2024-03-01 0{hour}:00,{name},1,2\n" for hour in (1, 2) for name in "AB"]
    text = list("time,station,in,out\n" + "".join(rows))
    for at, character in edits:
        text[at % len(text)] = character
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text("".join(text))
    try:
        counts = fg.read_counts(path)
    except fg.FileFormatError as error:
        message = str(error)
    else:
        message = path.name
        assert (
            not isinstance(counts.index, pd.DatetimeIndex) or counts.index.is_monotonic_increasing
        )
    assert path.name in message


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,A:in,A:out\n2024-03-13,23:00,1,2\n2024-03-13,24:00,3,4\n",
        "Date,Hour,Weekday,A:in,A:out\n13/03/2024,23,Wed,1,2\n14/03/2024,0,Thu,3,4\n",
        "date,time,A:in,A:out\n20240313,2300,1,2\n20240314,0000,3,4\n",
        "date,time,A:in,A:out\n13 März 2024,11 pm,1,2\n14th March 2024,12 AM,3,4\n",
        "date,time,A:in,A:out\n2024-03-13 00:00:00,23:00-24:00,1,2\n2024-03-14,00:00-01:00,3,4\n",
        "date,time,A:in,A:out\n2024-03-13,1899-12-30 23:00,1,2\n2024-03-14,1899-12-30 00:00,3,4\n",
        "time,A:in,A:out\n2024-03-13 23:00-24:00,1,2\n2024-03-14 00:00-01:00,3,4\n",
        "Period,March,2nd week\n\ntime,A:in,A:out\n2024-03-13 23:00,1,2\n2024-03-14,3,4\n",
        "time,A:in,A:out\n2024-03-13 22:59:59.998,1,2\n2024-03-14,3,4\n",
        "year,month,day,hour,A:in,A:out\n2024,3,13,23,1,2\n2024,3,14,0,3,4\n",
        "time,A:in,A:out\n45364.95833,1,2\n45365,3,4\n",
        ",time,A:in,A:out\n0,2024-03-13 23:00,1,2\n1,2024-03-14,3,4\n",
        "A:in,A:out,At\n1,2,2024-03-13 23:00\n3,4,2024-03-14\n",
        "time,A:in,A:out,Total,Note\n2024-03-13 23:00,1,2,3,wet\n2024-03-14,3,4,7\nTotal,4,6,10\n",
        "time,A:in,A:out\n,(people),(people)\n2024-03-13 23:00,1,2\n2024-03-14,3,4\n",
        "time,A:in,A:out\n2024-03-13 23:00,1,2\ntime,A:in,A:out\n2024-03-14,3,4\nNote: a, 2024\n",
        "time,line,station,in,out\n2024-03-13 23:00,Red,A,1,2\n2024-03-14,Red,A,3,4\n,,Total,4,6\n",
        "time,stop_id,stop_name,in,out\n2024-03-13 23:00,9,A,1,2\n2024-03-14,9,A,3,4\n",
        "Fecha;Hora;Estación;Entradas;Salidas\n13/03/2024;23:00;A;1;2\n14/03/2024;0:00;A;3;4\n",
    ],
)
def test_exports_of_one_table_agree(tmp_path, text):
    (tmp_path / "counts.csv").write_text(text, encoding="utf-8")
    times = pd.date_range("2024-03-13 23:00", periods=2, freq="h")
    truth = pd.DataFrame({"A:in": [1.0, 3], "A:out": [2.0, 4]}, times)
    assert_same(fg.read_counts(tmp_path / "counts.csv"), truth)


def test_a_header_of_two_rows_is_joined(tmp_path):
    (tmp_path / "counts.csv").write_text(",A,,B,\ntime,In,Out,In,Out\n2024-03-13,1,2,3,4\n")
    row = fg.read_counts(tmp_path / "counts.csv").iloc[0]
    assert row.to_dict() == {"A:in": 1, "A:out": 2, "B:in": 3, "B:out": 4}
