"""The tables of other libraries give what the same table gives in pandas."""

from decimal import Decimal

import narwhals as nw
import networkx as nx
import pandas as pd
import pytest

import fgfilter as fg

pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES = pd.date_range("2024-03-10", periods=4, freq="h", tz="America/New_York", name="time")
INPUTS = {
    "y": pd.DataFrame({"f": [1, 2, 9, 7]}, TIMES),
    # These are in another order, so only their labels can match them.
    "covariates": pd.DataFrame({"rain": [0, 1, 1, 3]}, TIMES)[::-1],
    "exposure": pd.DataFrame({"f": [1, 2, 1, 3]}, TIMES)[::-1],
    "states": pd.DataFrame({"x": [0, 1]}, TIMES[[0, 2]])[::-1],
}
G = nx.Graph([("x", "f")], gain=fg.Gain({"rain": -0.2}))
G.add_node("x", states=2, transition=[[0.9, 0.1], [0.2, 0.8]])
G.add_node("f", emission=fg.StatePoisson([1, 8]))


def in_polars(dtype):
    return lambda frame: pl.from_pandas(frame.reset_index()).cast({frame.columns[0]: dtype})


def in_xarray(frame):
    return pytest.importorskip("xarray").Dataset.from_dataframe(frame)


WRAPPERS = {
    "narwhals around pandas": nw.from_native,
    "narwhals around arrow": lambda frame: nw.from_native(pa.table(frame)),
    "narwhals, lazy": lambda frame: nw.from_native(frame).lazy(),
    "narwhals, stable": lambda frame: pytest.importorskip("narwhals.stable.v1").from_native(frame),
    "arrow": pa.table,
    "arrow batch": pa.RecordBatch.from_pandas,
    "arrow decimals": lambda frame: pa.table(frame.map(Decimal)),
    "pandas on arrow": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "polars Int128": in_polars(getattr(pl, "Int128", pl.Int64)),
    "polars decimals": in_polars(pl.Decimal(9, 2)),
    "xarray": in_xarray,
}


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
@pytest.mark.parametrize("argument", INPUTS)
def test_labels_zones_and_numbers_are_kept(argument, wrap):
    expected = fg.filter(G, **INPUTS)
    result = fg.filter(G, **INPUTS | {argument: wrap(INPUTS[argument])})
    assert result.log_likelihood == pytest.approx(expected.log_likelihood)
    assert list(map(str, result["x"].index)) == list(map(str, TIMES))


def test_a_reader_that_would_be_spent_is_refused():
    with pytest.raises(fg.ObservationError, match="read_all"):
        fg.filter(G, **INPUTS | {"y": pa.table(INPUTS["y"]).to_reader()})


def test_wide_integers_may_have_gaps():
    column = pl.Series([1, None, 9], dtype=getattr(pl, "Int128", pl.Int64))
    rain = {"rain": [0, 0, 0]}
    expected = fg.filter(G, [1, None, 9], covariates=rain).log_likelihood
    assert fg.filter(G, column, covariates=rain).log_likelihood == expected
