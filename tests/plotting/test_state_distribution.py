import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.font_manager import fontManager
from numpy.testing import assert_allclose
from toy_data import sticky_rows

from sklearn_seq import APFADensity, MarkovChain
from sklearn_seq.plotting import plot_state_distribution


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def heights(ax):
    return np.array([band.get_data().values - band.get_data().baseline for band in ax.patches])


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_weighted_shares_of_ragged_sequences():
    [ax] = plot_state_distribution(["ab", "bbb", ["a", None]], sample_weight=[1, 1, 2])
    assert_allclose(heights(ax), [[0.75, 0, 0], [0.25, 1, 1]])
    assert legend(ax) == ["b", "a"]


@pytest.mark.parametrize(
    "model", [APFADensity(), MarkovChain(homogeneous=False, smoothing=0)], ids=str
)
def test_a_good_model_looks_like_its_data(model):
    X = pd.DataFrame(sticky_rows(0, 500), columns=list("vwxyz"))
    data, samples = plot_state_distribution(X, model.fit(X))
    assert_allclose(heights(samples), heights(data), atol=0.03)
    assert [tick.get_text() for tick in samples.get_xticklabels()] == list("vwxyz")


def test_covariates_are_left_out():
    X = np.stack([sticky_rows(0, 20), 7 + sticky_rows(1, 20)], axis=2)
    for data in X, [pd.DataFrame(sequence) for sequence in X]:
        assert legend(plot_state_distribution(data)[0]) == ["2", "1", "0"]


def test_labels_stay_text_and_rare_states_are_pooled():
    [ax] = plot_state_distribution([[r"$\oops$"], ["_x"]] * 2 + [[f"z{i}"] for i in range(30)])
    ax.figure.canvas.draw()
    assert {r"$\oops$", "_x", "8 others"} <= set(legend(ax))
    assert heights(ax).sum() == pytest.approx(1)


def test_bad_arguments():
    with pytest.raises(TypeError, match="model must be"):
        plot_state_distribution(["ab"], "APFA")
    with pytest.raises(ValueError, match="axes must hold 2"):
        plot_state_distribution(["ab"], APFADensity().fit(["ab"]), axes=plt.subplots()[1])


@pytest.mark.filterwarnings("error")
def test_labels_in_other_scripts_use_an_installed_font():
    if not any("CJK" in font.name for font in fontManager.ttflist):
        pytest.skip("needs a CJK font")
    X = pd.DataFrame([["就业", "しごと"], ["학교", "就业"]], columns=["一月", "二月"])
    [ax] = plot_state_distribution(X)
    ax.figure.canvas.draw()  # A missing glyph warns.
    assert "就业" in legend(ax)
