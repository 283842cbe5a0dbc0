import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from graphical_oracle import linked_frame
from scipy.spatial.distance import pdist
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

from sklearn_seq import APFADensity, GaussianGraphicalModel, LogLinearModel, MixedGraphicalModel
from sklearn_seq.plotting import plot_graph

X = linked_frame(0, 200, 3, 4)
MODEL = MixedGraphicalModel("d0:y0:y1 + y1:y2 + d1:d2 + y3").fit(X)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def places(ax):
    return {text.get_text(): text.xy for text in ax.texts}


@pytest.mark.parametrize(
    "layout", ["auto", "circle", {name: (j, j**2) for j, name in enumerate(X)}]
)
def test_picture_shows_the_edges_and_the_kind_of_each_node(layout):
    ax = plot_graph(MODEL, layout=layout)
    name_at = {xy: name for name, xy in places(ax).items()}
    lines, squares, circles = ax.collections
    assert [
        tuple(name_at[tuple(end)] for end in line) for line in lines.get_segments()
    ] == MODEL.edges_
    for points, names in (squares, MODEL.discrete_), (circles, MODEL.continuous_):
        assert [name_at[tuple(point)] for point in points.get_offsets()] == names
    assert len(squares.get_paths()[0]) != len(circles.get_paths()[0])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["discrete", "continuous"]
    assert pdist(list(name_at)).min() > 0.5
    assert places(plot_graph(MODEL, layout=layout)) == places(ax)


def test_names_are_plain_text_and_one_kind_needs_no_legend():
    data = X[["d0", "d1"]].set_axis([r"$\oops{$", "_a < b"], axis=1)
    ax = plot_graph(GridSearchCV(LogLinearModel(), {"alpha": [2]}, cv=2).fit(data))
    ax.figure.savefig(io.BytesIO(), format="png")
    assert list(places(ax)) == data.columns.tolist()
    assert ax.get_legend() is None


def test_large_graph_goes_without_names():
    walk = np.random.default_rng(0).normal(size=(30, 310)).cumsum(axis=1)
    _, ax = plt.subplots()
    assert plot_graph(GaussianGraphicalModel(interactions=2, alpha=20).fit(walk), ax=ax) is ax
    assert not ax.texts
    assert np.isfinite(ax.collections[1].get_offsets()).all()


@pytest.mark.parametrize(
    ("model", "arguments", "error", "message"),
    [
        (APFADensity(), {}, TypeError, "got APFADensity"),
        (LogLinearModel(), {}, NotFittedError, "not fitted"),
        (MODEL, {"layout": "tree"}, ValueError, "layout must be one of"),
        (MODEL, {"layout": {"d0": (0, 0)}}, ValueError, r"\(x, y\) for 'y0'"),
        (MODEL, {"max_nodes": 3}, ValueError, "7 nodes, above max_nodes=3"),
    ],
)
def test_bad_input(model, arguments, error, message):
    with pytest.raises(error, match=message):
        plot_graph(model, **arguments)
