import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from sklearn_seq.plotting import plot_sequences


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def lines(axes):
    """Read each panel back through the legend."""
    [legend] = filter(None, (ax.get_legend() for ax in axes))
    keys = np.array([patch.get_facecolor()[:3] for patch in legend.get_patches()])
    labels = np.array([text.get_text().replace("(missing)", "-") for text in legend.get_texts()])
    distances = [np.abs(ax.images[0].get_array()[:, :, None] - keys).sum(axis=3) for ax in axes]
    return [["".join(row) for row in labels[each.argmin(axis=2)]] for each in distances]


@pytest.mark.parametrize(
    ("sort", "expected"),
    [
        ("start", ["abb", "ab-", "bca"]),
        ("end", ["bca", "abb", "ab-"]),
        (None, ["bca", "ab-", "abb"]),
        (pd.Series([2, 1, 3], index=[7, 8, 9]), ["ab-", "bca", "abb"]),
    ],
)
def test_each_line_is_a_sequence(sort, expected):
    assert lines(plot_sequences(["bca", "ab", "abb"], sort=sort)) == [expected]


def test_groups_share_their_colours():
    X = pd.DataFrame([[*"aam"], [*"ccf"], [*"abf"], [*"bbm"]], columns=["y1", "y2", "sex"])
    axes = plot_sequences(X, groups=[2, 10, 2, None], covariates=["sex"])
    assert lines(axes) == [["aa", "ab"], ["cc"], ["bb"]]
    assert [ax.get_title() for ax in axes] == ["2.0", "10.0", "no group"]


def test_many_sequences_and_states_are_thinned_and_labels_stay_text():
    X = [[r"$\oops$"]] * 10 + [[f"z{i}"] for i in range(30)]
    [ax] = plot_sequences(X, groups=[r"$\no$"] * 40, max_sequences=20)
    ax.figure.canvas.draw()
    assert ax.get_ylabel() == "20 of 40 sequences"
    assert {r"$\oops$", "7 others"} <= {text.get_text() for text in ax.get_legend().get_texts()}


@pytest.mark.parametrize("options", [{"groups": [1]}, {"sort": "up"}, {"sort": [1]}, {"axes": []}])
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must"):
        plot_sequences(["ab", "ba"], **options)
