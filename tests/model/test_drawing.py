import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import UNIT, channel, copy

import igref


def test_the_picture_runs_left_to_right_with_each_noise():
    dag = channel(source=igref.Choice("points", probs="p"), noise=igref.ComplexNormal(var="n"))
    dag.source("H", stats.rayleigh())
    dag.node("Z", lambda p, x, y, h: y, ["X", "Y", "H"], UNIT)
    ax = dag.plot(Figure().subplots())
    spots = {text.get_text(): text.get_position() for text in ax.texts}
    assert {text: column for text, (column, _) in spots.items()} == {
        "X\n~ Choice(points, p)": 0,
        "Y\n+ CN(var=n)": 1,
        "H\n~ rayleigh": 1,
        "Z\n+ N(std=1)": 2,
    }
    assert len(set(spots.values())) == 4
    assert len(ax.patches) == 5  # four edges, of which one passes a column


def test_a_broken_graph_is_not_drawn():
    dag = channel()
    dag.node("Z", copy, ["W"])
    with pytest.raises(ValueError, match="unknown parent 'W'"):
        dag.plot(Figure().subplots())
