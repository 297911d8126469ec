import networkx as nx
import pytest

import fgfilter as fg
from tests import models


def test_each_variable_is_coloured_by_its_error():
    G, y = models.small()
    found = fg.diagnose(G, y)
    ax = fg.plot.diagnosis(G, found)
    drawn = [x for own in ax.collections if own.get_array() is not None for x in own.get_array()]
    assert sorted(drawn) == pytest.approx(sorted(found.by_variable))
    assert f"{found.error:.2g} on average over 3 variables" in ax.get_title()


def test_a_wrong_result_or_model_is_refused():
    G, y = models.small()
    with pytest.raises(fg.ModelError, match="the result of diagnose"):
        fg.plot.diagnosis(G, fg.smooth(G, y))
    with pytest.raises(fg.ModelError, match="no variable 'alpha'"):
        fg.plot.diagnosis(nx.relabel_nodes(G, {"alpha": "a"}), fg.diagnose(G, y))
