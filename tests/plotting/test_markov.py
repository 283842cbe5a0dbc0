import matplotlib.pyplot as plt
import numpy as np
import pytest
from markov_oracle import as_frames, panel
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from sklearn_seq import APFADensity, DoubleChainMarkovModel, MarkovChain, MTDEstimator
from sklearn_seq.plotting import plot_decoded_states, plot_lag_weights, plot_transition_matrices

ODD = {0: r"$\nosuch$", 1: "_b"}
FRAMES = [
    frame.replace({"job": ODD}).rename(columns={"health": r"$\bad$"})
    for frame in as_frames(panel(40))
]
MTD = MTDEstimator(variant="mtdg", covariates=[r"$\bad$"])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def texts(artists):
    return [artist.get_text() for artist in artists]


def test_bars_are_the_weights():
    ax = plot_lag_weights(make_pipeline(MTD).fit(FRAMES))
    ax.figure.canvas.draw()
    assert [bar.get_height() for bar in ax.patches] == pytest.approx(MTD.weights_)
    assert texts(ax.get_xticklabels()) == ["lag 1", "lag 2", r"$\bad$"]


def test_heat_maps_are_the_matrices_with_plain_labels():
    axes = plot_transition_matrices(MTD.fit(FRAMES))
    axes[0].figure.canvas.draw()
    for ax, matrix in zip(axes, [*MTD.transition_matrices_, *MTD.covariate_matrices_], strict=True):
        assert np.asarray(ax.images[0].get_array()) == pytest.approx(matrix)
        assert texts(ax.get_xticklabels()) == list(ODD.values())
    assert texts(axes[0].texts) == [f"{value:.2f}" for value in MTD.transition_matrices_[0].ravel()]


def test_chains_and_hidden_models_have_matrices_too():
    _, given = plt.subplots()
    (ax,) = plot_transition_matrices(MarkovChain(2).fit(["abbaab"]), axes=given)
    assert ax is given
    assert texts(ax.get_yticklabels()) == ["a, a", "a, b", "b, a", "b, b"]
    hmm = DoubleChainMarkovModel(order=0, n_init=1, random_state=0).fit(["aaabbb"])
    titles = [ax.get_title() for ax in plot_transition_matrices(hmm)]
    assert titles == ["hidden transitions", "emissions"]


def test_bands_are_the_decoded_paths():
    X = [[ODD[x] for x in row] for row in ([1, 1, 0], [0, 0, 0, 1, 1])] + [[], ["_b", None, "new"]]
    model = DoubleChainMarkovModel(order=0, n_init=2, random_state=0).fit(X[:2] * 5)
    ax = plot_decoded_states(model, X, sort=False)
    ax.figure.canvas.draw()
    drawn = [line.compressed().tolist() for line in ax.images[0].get_array()]
    assert drawn == [path.tolist() for path in model.decode(X)]
    assert texts(ax.texts) == [*X[0], *X[1], "_b", "", "?"]

    crowded = plot_decoded_states(model, X[:2] * 400, max_sequences=100)
    first_states = crowded.images[0].get_array()[:, 0].tolist()
    assert first_states == [0] * 50 + [1] * 50
    assert (crowded.get_ylabel(), len(crowded.texts)) == ("100 of 800 sequences", 0)


def test_bad_requests_get_a_message():
    with pytest.raises(TypeError, match="MTDEstimator"):
        plot_lag_weights(MarkovChain().fit(["ab"]))
    with pytest.raises(TypeError, match="MarkovChain"):
        plot_transition_matrices(APFADensity())
    with pytest.raises(TypeError, match="DoubleChainMarkovModel"):
        plot_decoded_states(MarkovChain(), ["ab"])
    with pytest.raises(NotFittedError):
        plot_transition_matrices(MarkovChain())
    with pytest.raises(ValueError, match="must hold 3"):
        plot_transition_matrices(MTD.fit(FRAMES), axes=plt.subplots(1, 2)[1])
    with pytest.raises(ValueError, match="Lower the order"):
        plot_transition_matrices(
            MarkovChain(20).fit(np.random.default_rng(0).random((1, 2000)) < 0.5)
        )
