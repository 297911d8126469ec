import pytest

import fgfilter as fg


@pytest.mark.parametrize(("restarts", "max_iter"), [(1, 1), (4, 12)])
def test_every_restart_is_drawn_and_the_best_is_boldest(G, y, restarts, max_iter, overlaps):
    result = fg.fit(G, y, restarts=restarts, max_iter=max_iter, seed=0, method="graph")
    ax = fg.plot.history(result)
    traces = [list(run.history["log_likelihood"]) for run in result.runs]
    assert sorted(list(line.get_ydata()) for line in ax.lines) == sorted(traces)
    boldest = max(ax.lines, key=lambda line: line.get_linewidth())
    assert list(boldest.get_ydata()) == traces[result.restart]
    assert overlaps(ax) == []


def test_a_model_is_not_a_result(G):
    with pytest.raises(fg.ModelError, match="must be a FitResult"):
        fg.plot.history(G)
