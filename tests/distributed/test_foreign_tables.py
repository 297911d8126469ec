import dask.array as da
import dask.dataframe as dd
import networkx as nx
import numpy as np
import polars as pl
from numpy.testing import assert_allclose

import fgfilter as fg


def test_labels_and_masks_hold_on_a_cluster(client):
    chain = {"states": [1, 3], "transition": [[0.9, 0.1], [0.2, 0.8]]}
    G = fg.edge_factors(nx.path_graph(4), fg.Poisson(3.0), **chain)
    y = fg.simulate(G, 10, seed=0).observations.astype(float)
    y.iloc[3, 1] = np.nan
    other, masked = y.iloc[:, ::-1], np.ma.masked_equal(y.fillna(999).to_numpy(), 999)
    tables = pl.from_pandas(other), dd.from_pandas(other, 2), da.from_array(masked, asarray=False)
    for given in tables:
        assert_allclose(fg.filter(G, given, client=client).marginals, fg.filter(G, y).marginals)
    found = fg.fit(G, list(tables), max_iter=1, client=client)
    assert_allclose(found.history, fg.fit(G, [y] * 3, max_iter=1).history)
