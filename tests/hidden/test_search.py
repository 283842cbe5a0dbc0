"""The default search finds the highest maximum, and obeys its arguments."""

from itertools import product

import numpy as np
import pytest
from markov_oracle import simulate
from numpy.testing import assert_allclose
from scipy.special import xlogy
from toy_data import hide_cells

from sklearn_seq import DoubleChainMarkovModel, config_context
from sklearn_seq.exceptions import ConvergenceWarning
from sklearn_seq.hidden import _fitting, _label_groups

pytestmark = pytest.mark.filterwarnings("error::sklearn_seq.exceptions.ConvergenceWarning")


def draw(proba, rng):
    return (proba.cumsum(axis=-1) < rng.random((*proba.shape[:-1], 1))).sum(axis=-1)


def double_chain_data(n_rows, n_states, order, hidden_order, sizes, seed, is_identity=False):
    """Rows of 12 steps from random parameters, and their log-likelihood under those."""
    rng, length = np.random.default_rng(seed), 12
    moves = rng.dirichlet(np.ones(n_states), (n_states, n_states ** (hidden_order - 1)))
    moves = np.broadcast_to(moves, (n_states,) * 3)  # By the last state and the one before it.
    stay = 1.0 if is_identity else 0.6
    moves = stay * np.eye(n_states)[:, None] + (1 - stay) * moves
    tables = [rng.dirichlet(np.full(k, 0.5), (n_states, k**order)) for k in sizes]
    X = rng.integers(sizes, size=(n_rows, length, len(sizes)))
    last = before = rng.integers(n_states, size=n_rows)
    alpha = np.tile(np.eye(n_states) / n_states, (n_rows, 1, 1))
    for t in range(order, length):
        if t > order:
            last, before = draw(moves[last, before], rng), last
            alpha = np.einsum("nab,abc->nca", alpha, moves)
        for j, (k, table) in enumerate(zip(sizes, tables, strict=True)):
            context = X[:, t - order : t, j] @ k ** np.arange(order)
            X[:, t, j] = draw(table[last, context], rng)
            alpha = alpha * table[:, context, X[:, t, j]].T[:, :, None]
    return X, np.log(alpha.sum(axis=(1, 2))).sum()


@pytest.mark.parametrize(
    ("n_rows", "n_states", "order", "hidden_order", "sizes", "kind"),
    [
        (300, 3, 0, 1, [5], "full"),
        (5000, 4, 0, 1, [8], "full"),
        (200, 2, 0, 2, [4], "full"),
        (300, 3, 0, 1, [2, 3, 4], "full"),
        (200, 2, 1, 1, [3, 3], "full"),
        (300, 2, 2, 1, [3], "full"),
        (300, 4, 1, 1, [4], "identity"),
    ],
    ids=str,
)
def test_the_default_fit_reaches_the_generating_parameters(
    n_rows, n_states, order, hidden_order, sizes, kind
):
    X, truth = double_chain_data(
        n_rows, n_states, order, hidden_order, sizes, 0, kind == "identity"
    )
    model = DoubleChainMarkovModel(n_states, order, hidden_order, hidden_model=kind, random_state=0)
    assert model.set_params(channels=list(range(len(sizes)))).fit(X).log_likelihood_ >= truth


def lag_mixture(rng, n_values, n_copies, kind):
    """Tables by copy, last value and the one before it, which mix the two lags."""
    first, second = rng.dirichlet(np.full(n_values, 0.4), (2, n_copies, n_values))
    weight = rng.uniform(0.3, 0.8, (n_copies, 1, 1, 1))
    return weight * first[:, :, None] + (1 - weight) * (first if kind == "mtd" else second)[:, None]


@pytest.mark.filterwarnings("error::sklearn_seq.exceptions.EstimationWarning")
@pytest.mark.parametrize("kind", ["mtd", "mtdg"])
@pytest.mark.parametrize("level", ["visible", "hidden"])
def test_the_default_fit_reaches_a_generating_mtd(level, kind):
    rng, n_rows, length = np.random.default_rng(0), 200, 12
    if level == "visible":
        settings, first = {"order": 2, "visible_model": kind}, 2
        moves = np.broadcast_to((0.8 * np.eye(2) + 0.1)[:, None], (2, 2, 2))
        tables = lag_mixture(rng, 4, 2, kind)
    else:
        settings, first = {"order": 0, "hidden_order": 2, "hidden_model": kind}, 0
        moves = lag_mixture(rng, 2, 1, kind)[0]
        tables = np.broadcast_to(rng.dirichlet(np.full(4, 0.4), (2, 1, 1)), (2, 4, 4, 4))
    X = rng.integers(4, size=(n_rows, length))
    last = before = rng.integers(2, size=n_rows)
    alpha = np.tile(np.eye(2) / 2, (n_rows, 1, 1))
    for t in range(first, length):
        if t > first:
            last, before = draw(moves[last, before], rng), last
            alpha = np.einsum("nab,abc->nca", alpha, moves)
        X[:, t] = draw(tables[last, X[:, t - 1], X[:, t - 2]], rng)
        alpha = alpha * tables[:, X[:, t - 1], X[:, t - 2], X[:, t]].T[:, :, None]
    model = DoubleChainMarkovModel(**settings, random_state=0).fit(X)
    assert model.log_likelihood_ >= np.log(alpha.sum(axis=(1, 2))).sum()


def test_seeds_agree_where_many_groupings_of_the_labels_are_maxima():
    X = simulate(0.8 * np.eye(8) + 0.2 / 8, 1500, 24)
    fits = [DoubleChainMarkovModel(4, 0, random_state=seed).fit(X) for seed in range(3)]
    assert np.ptp([fit.log_likelihood_ for fit in fits]) < 0.01
    assert ((fits[0].emission_matrix_ > 0.1).sum(axis=1) == 2).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_grouping_of_labels_is_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    pairs = rng.poisson(3, (7, 7)) + np.diag(rng.poisson(10.0, 7) + 0.5)

    def likelihood(group):
        table = np.eye(3)[list(group)].T @ pairs @ np.eye(3)[list(group)]
        cells, first, second = (xlogy(n, n).sum() for n in (table, table.sum(1), table.sum(0)))
        return cells - first - second

    best = max(map(likelihood, product(range(3), repeat=7)))
    assert likelihood(_label_groups._best_grouping(pairs, 3, 100, rng)) == pytest.approx(best)


@pytest.mark.parametrize("kind", ["full", "identity"])
def test_a_sample_has_the_probabilities_and_about_the_weight_of_its_rows(monkeypatch, kind):
    found, search = [], _fitting.search_afresh
    monkeypatch.setattr(_fitting, "search_afresh", lambda *a: found.append(a[0]) or search(*a))
    X = hide_cells(simulate(np.full((3, 3), 1 / 3), 2000, 8), 0.2)
    model = DoubleChainMarkovModel(order=2, hidden_model=kind, n_init=1, tol=100, random_state=0)
    model.fit(X, sample_weight=1 + np.arange(2000) % 5)
    rng, rows = np.random.default_rng(0), found[0].rows
    theta = found[0].random_start(rng)
    sample = rows.sample(4000, 100, rng)
    whole, sampled = (found[0].on(r).evaluate(theta)[0] for r in (rows, sample))
    assert sampled == pytest.approx(whole, rel=0.05)

    lengths = np.minimum(np.arange(len(rows.weights)) % 6, rows.lattice.rows.lengths)
    part = type(rows)(rows.lattice.beginnings(lengths), rows.weights[lengths > 0], found[0].shape)
    kept = part.lattice.rows
    steps = np.repeat(rows.lattice.rows.starts[:-1][lengths > 0], kept.lengths) + kept.positions
    proba = found[0].probabilities(theta)
    in_part, in_whole = (r.trellis.log_proba_of_steps(proba) for r in (part, rows))
    assert_allclose(in_part, in_whole[steps])


def test_a_brief_refit_leaves_a_probability_of_zero():
    moves, emissions = [[0.9, 0.1], [0.1, 0.9]], [[0.8, 0.15, 0.05], [0.05, 0.15, 0.8]]
    truth, stuck = (
        DoubleChainMarkovModel.from_parameters(first, moves, emissions)
        for first in ([0.5, 0.5], [1, 1e-25])
    )
    model = DoubleChainMarkovModel(order=0, init=stuck, max_iter=1)
    with pytest.warns(ConvergenceWarning):
        model.fit(truth.sample(500, 10, random_state=0))
    assert model.initial_probabilities_ == pytest.approx([0.5, 0.5], abs=0.1)


def test_a_fit_of_many_parameters_stops_early_only_if_it_may():
    X = np.random.default_rng(0).integers(300, size=(100, 30))
    model = DoubleChainMarkovModel(8, 0, n_init=1, random_state=0)
    with config_context(work=1e8):
        with pytest.warns(ConvergenceWarning, match="creeps on.*warm_start=True"):
            stopped = model.fit(X).n_iter_
        assert not model.converged_
        with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
            assert model.set_params(max_iter=stopped + 5).fit(X).n_iter_ == stopped + 5
        with pytest.warns(ConvergenceWarning, match="early_stopping=False"):
            assert model.set_params(max_iter=9999, early_stopping=True).fit(X).n_iter_ == stopped
        assert model.set_params(max_iter=5000, early_stopping=False).fit(X).n_iter_ > stopped
    assert model.converged_ and np.diff(model.log_likelihood_path_)[-1] < 1e-5
    with pytest.raises(ValueError, match="early_stopping must be"):
        model.set_params(early_stopping="no").fit(X)


def test_survey_weights_count_by_their_ratios():
    X, weights = double_chain_data(200, 2, 0, 1, [4], 0)[0][:, :, 0], 1 + np.arange(200) % 3
    model = DoubleChainMarkovModel(order=0, n_init=2, random_state=0)
    expected = model.fit(X, sample_weight=weights / weights.mean()).log_likelihood_
    penalty = model.bic_ + 2 * expected
    model.set_params(weight_type="survey").fit(X, sample_weight=1000 * weights)
    design_effect = np.mean(weights**2) / weights.mean() ** 2
    assert model.log_likelihood_ == pytest.approx(expected)
    assert model.bic_ == pytest.approx(-2 * expected + design_effect * penalty)


def test_large_data_end_at_the_maximum_of_all_rows_though_the_starts_race_on_a_sample():
    X = simulate(0.8 * np.eye(4) + 0.2 / 4, 6000, 12)
    model = DoubleChainMarkovModel(2, 0, n_init=4, random_state=0)
    expected = model.fit(X).log_likelihood_
    with config_context(memory=2**27):  # The sample has 4,096 cells, over 100 for each parameter.
        assert model.fit(X).log_likelihood_ == pytest.approx(expected, abs=0.01)


def test_a_start_whose_states_are_alike_is_shaken_off_its_saddle():
    X = double_chain_data(200, 2, 0, 1, [4], 0)[0][:, :, 0]
    shares = np.bincount(X.ravel()) / X.size
    alike = DoubleChainMarkovModel.from_parameters(
        [0.5, 0.5], [[0.8, 0.2], [0.2, 0.8]], [shares] * 2
    )
    best = DoubleChainMarkovModel(order=0, random_state=0).fit(X).log_likelihood_
    model = DoubleChainMarkovModel(order=0, init=alike).fit(X)
    assert model.log_likelihood_ == pytest.approx(best, abs=0.01)
