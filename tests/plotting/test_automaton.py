import io
import subprocess
import sys
from itertools import combinations, pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_seq import APFAClassifier, APFADensity
from sklearn_seq.datasets import make_haplotypes
from sklearn_seq.plotting import plot_automaton


@pytest.fixture(autouse=True)
def off_screen():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def frame():
    X = make_haplotypes(400, 6, recombination_rate=0.1, mutation_rate=0.05, random_state=0)
    return pd.DataFrame(X, columns=list("uvwxyz"))


@pytest.fixture(scope="module")
def model(frame):
    return APFADensity().fit(frame)


def curves(ax):
    return np.array(ax.collections[0].get_segments())


def tick_texts(ax):
    return [label.get_text() for label in ax.get_xticklabels()]


def legend_colours(ax):
    """Map the text of each symbol in the legend to its colour."""
    legend = ax.get_legend()
    return {
        text.get_text(): to_hex(line.get_color())
        for text, line in zip(legend.get_texts(), legend.get_lines(), strict=True)
        if not text.get_text().startswith("count ")
    }


def test_picture_is_the_automaton(model):
    ax = plot_automaton(model, node_labels=True)
    edges = model.automaton_.edges
    node_at = {tuple(np.round(text.get_position(), 6)): int(text.get_text()) for text in ax.texts}
    assert {node: x for (x, _), node in node_at.items()} == dict(model.automaton_.nodes["stage"])

    lines = ax.collections[0]
    symbol_of = {colour: int(text) for text, colour in legend_colours(ax).items()}
    width_of = {}
    for curve, colour, width in zip(
        curves(ax).round(6), lines.get_colors(), lines.get_linewidths(), strict=True
    ):
        ends = node_at[tuple(curve[0])], node_at[tuple(curve[-1])]
        width_of[(*ends, symbol_of[to_hex(colour)])] = width
    by_count = edges.sort_values("count")[["source", "target", "symbol"]]
    widths = [width_of.pop(edge) for edge in by_count.itertuples(index=False, name=None)]
    assert not width_of
    assert widths == sorted(widths)
    assert widths[0] < widths[-1]
    assert tick_texts(ax) == list("uvwxyz")


def test_automaton_and_pipeline_give_the_same_picture(frame, model):
    pipeline = make_pipeline(FunctionTransformer(), make_pipeline(APFADensity())).fit(frame)
    expected = curves(plot_automaton(model))
    np.testing.assert_array_equal(curves(plot_automaton(model.automaton_)), expected)
    np.testing.assert_array_equal(curves(plot_automaton(pipeline)), expected)


def test_draws_on_given_axes(model):
    _, (left, right) = plt.subplots(1, 2)
    assert plot_automaton(model, ax=right, legend=False) is right
    assert len(curves(right)) == model.n_edges_
    assert right.get_legend() is None
    assert not left.collections
    assert len(plt.get_fignums()) == 1


def test_parallel_edges_are_apart():
    ax = plot_automaton(APFADensity().fit([["a"], ["b"], ["c"]] * 5))
    assert len(curves(ax)) == 3
    for one, other in combinations(curves(ax), 2):
        np.testing.assert_allclose(one[[0, -1]], other[[0, -1]])
        assert np.abs(one - other).max() > 0.2


def test_edges_that_a_refit_leaves_unused_are_drawn(frame, model):
    refitted = model.automaton_.refit(frame.iloc[:1])
    points = curves(plot_automaton(refitted))
    assert len(points) == refitted.n_edges
    assert np.isfinite(points).all()


def test_stages_select_columns_and_keep_colours():
    model = APFADensity().fit(pd.DataFrame([list("abc"), list("bcb")] * 9, columns=list("xyz")))
    whole, part = plot_automaton(model), plot_automaton(model, stages=(1, 3))
    assert tick_texts(part) == ["y", "z"]
    assert (curves(part)[..., 0].min(), curves(part)[..., 0].max()) == (1, 3)
    assert legend_colours(part) == {symbol: legend_colours(whole)[symbol] for symbol in "bc"}


def test_column_with_its_own_labels_is_named_in_the_legend():
    X = pd.DataFrame({"sex": ["f", "m"] * 9, "t1": [10, 2] * 9, "t2": [2, 10] * 9})
    assert list(legend_colours(plot_automaton(APFADensity().fit(X)))) == [
        "2",
        "10",
        "sex: f",
        "sex: m",
    ]


def test_separate_columns_get_their_own_colours(model):
    colours = legend_colours(plot_automaton(model, separate_columns=["u"]))
    assert list(colours) == ["0", "1", "u: 0", "u: 1"]
    assert len(set(colours.values())) == 4


def test_missing_category_is_a_symbol():
    X = pd.DataFrame({"s": ["a", None, "b"] * 9, "t": [None, "b", "a"] * 9})
    colours = legend_colours(plot_automaton(APFADensity(missing="category").fit(X)))
    assert list(colours)[:2] == ["a", "b"]
    assert len(set(colours.values())) == 3


def test_rarest_symbols_share_an_entry_when_styles_run_out():
    labels = np.repeat([f"s{index:02}" for index in range(30)], np.arange(30) + 10)
    ax = plot_automaton(APFADensity().fit(np.column_stack([labels, labels])))
    assert list(legend_colours(ax)) == [*(f"s{index:02}" for index in range(6, 30)), "6 more"]


def test_labels_stay_plain_text():
    labels = [r"$\nonsense{$", "$5 to $10", "_hidden"]
    X = pd.DataFrame({r"$\broken{$": labels * 9, "_t": labels * 9})
    ax = plot_automaton(APFADensity().fit(X))
    ax.figure.savefig(io.BytesIO())  # parsing these labels as mathematics would raise
    assert set(legend_colours(ax)) == set(labels)
    assert tick_texts(ax) == list(X.columns)


def test_column_names_never_overlap():
    X = pd.DataFrame(make_haplotypes(50, 300, random_state=0)).add_prefix("marker")
    ax = plot_automaton(APFADensity().fit(X))
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) > 20
    assert all(left.x1 <= right.x0 for left, right in pairwise(boxes))
    assert tick_texts(ax) == [X.columns[int(position)] for position in ax.get_xticks()]


def test_biofam_legend_fits_in_the_figure(data_dir):
    model = APFADensity().fit(pd.read_csv(data_dir / "biofam.csv"))
    ax = plot_automaton(model, separate_columns=["birthyr"])
    ax.figure.canvas.draw()
    assert list(legend_colours(ax)) == [*"01234567", "birthyr: 1", "birthyr: 2"]
    for corner in ax.get_legend().get_window_extent().corners():
        assert ax.figure.bbox.contains(*corner)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"stages": 3}, ValueError, "stages must be a pair"),
        ({"stages": (2, 2)}, ValueError, "stages must be a pair"),
        ({"stages": (-1, 2)}, ValueError, "stages must be a pair"),
        ({"stages": (0.0, 2)}, ValueError, "stages must be a pair"),
        ({"stages": (0, 7)}, ValueError, "last <= 6"),
        ({"separate_columns": "u"}, TypeError, r"such as \['u'\]"),
        ({"separate_columns": ["q"]}, ValueError, r"separate_columns names \['q'\]"),
        ({"max_edges": 3}, ValueError, "more than max_edges=3.*stages="),
        ({"max_edges": None}, ValueError, "max_edges must be"),
        ({"ax": "left"}, TypeError, "ax must be"),
    ],
)
def test_bad_argument_is_refused_before_a_figure_opens(model, arguments, error, message):
    with pytest.raises(error, match=message):
        plot_automaton(model, **arguments)
    assert not plt.get_fignums()


def test_other_models_are_refused():
    with pytest.raises(NotFittedError):
        plot_automaton(APFADensity())
    with pytest.raises(TypeError, match=r"model must be.*got APFAClassifier"):
        plot_automaton(APFAClassifier())


def test_missing_matplotlib_names_the_extra(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"pip install .\.\[plot\]"):
        plot_automaton(model)


def test_import_leaves_matplotlib_alone():
    code = "import sys, sklearn_seq.plotting; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
