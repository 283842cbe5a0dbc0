import numpy as np
import pytest
from markov_data import load
from markov_oracle import as_frames, panel, random_table, simulate
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, KFold
from toy_data import hide_cells

from sklearn_seq import DoubleChainMarkovModel, MarkovChain, MTDEstimator

CUBE = panel(100)
GROUPS = np.repeat([0, 1, 2], [90, 60, 30])
MIXED = np.vstack([simulate(random_table(1, 4, g), (g == GROUPS).sum(), 25, g) for g in range(3)])


@pytest.mark.parametrize("kind", ["full", "mtd", "mtdg"])
@pytest.mark.parametrize("X", [CUBE, hide_cells(CUBE, 0.1)], ids=["complete", "gappy"])
def test_one_state_is_the_visible_model(kind, X):
    shared = {"order": 2, "covariates": [2], "max_order": 3}
    seeded = {**shared, "n_init": 2, "random_state": 0}
    visible = MarkovChain(**shared) if kind == "full" else MTDEstimator(variant=kind, **seeded)
    model = DoubleChainMarkovModel(1, visible_model=kind, **seeded).fit(X)
    visible.fit(X)
    assert (model.bic_, model.n_parameters_) == (pytest.approx(visible.bic_), visible.n_parameters_)
    assert model.score_samples(X) == pytest.approx(visible.score_samples(X), abs=1e-4)
    assert model.emission_matrix_.to_numpy() == pytest.approx(
        visible.transition_table().to_numpy(), abs=1e-4
    )
    assert not np.concatenate(model.decode(X)).any()


def test_clusters_are_found_counted_and_numbered_by_size():
    model = DoubleChainMarkovModel(hidden_model="identity", n_init=4, tol=1e-3, random_state=0)
    folds = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(model, {"n_components": [1, 2, 3, 6]}, cv=folds).fit(MIXED)
    best = search.best_estimator_
    assert best.n_components == 3
    assert (best.predict(MIXED) == GROUPS).mean() > 0.98
    assert best.initial_probabilities_ == pytest.approx([1 / 2, 1 / 3, 1 / 6], abs=0.02)
    assert 30 < best.n_parameters_ <= 2 + 3 * 4 * 3
    assert (best.hidden_transition_matrix_.to_numpy() == np.eye(3)).all()
    assert adjusted_rand_score(best.fit_predict(hide_cells(MIXED, 0.1)), GROUPS) > 0.9


def test_sequences_without_a_counted_symbol_get_the_prior():
    cube = np.stack([MIXED, np.tile((GROUPS > 0)[:, None], 25)], axis=2)
    model = DoubleChainMarkovModel(3, hidden_model="identity", hidden_covariates=[1], n_init=4)
    model.set_params(random_state=0, smoothing=0).fit(cube)
    proba = model.predict_proba(cube[[0, -1], :1])
    assert proba == pytest.approx(np.array([[1, 0, 0], [0, 2 / 3, 1 / 3]]), abs=0.02)
    assert [len(path) for path in model.decode([cube[0, :0], cube[0, :1]])] == [0, 1]


@pytest.mark.parametrize("optimizer", ["auto", "em", "ea+em"])
def test_an_hmm_is_recovered(optimizer):
    A, B = np.array([[0.95, 0.05], [0.15, 0.85]]), np.array([[0.8, 0.15, 0.05], [0.1, 0.2, 0.7]])
    states = simulate(A, 40, 100)
    X = (B.cumsum(axis=1)[states] < np.random.default_rng(1).random((40, 100, 1))).sum(axis=2)
    model = DoubleChainMarkovModel(order=0, optimizer=optimizer, n_init=2, tol=1e-3, random_state=0)
    model.set_params(population_size=4, n_generations=2).fit(X)
    assert model.converged_
    assert model.hidden_transition_matrix_.to_numpy() == pytest.approx(A, abs=0.04)
    assert model.emission_matrix_.to_numpy() == pytest.approx(B, abs=0.04)
    assert model.n_parameters_ == 1 + 2 + 4
    assert (np.array(model.decode(X)) == states).mean() > 0.88


@pytest.mark.parametrize(
    ("settings", "message"), [({"optimizer": "ea"}, "ea\\+em"), ({"max_iter": 1}, "max_iter")]
)
def test_unfinished_run_warns_and_ignores_n_jobs(settings, message):
    model = DoubleChainMarkovModel(n_init=3, n_generations=2, random_state=0, **settings)
    model.set_params(covariates=[])
    with pytest.warns(ConvergenceWarning, match=message):
        scores = [model.set_params(n_jobs=n).fit(CUBE).score(CUBE) for n in (1, 2)]
    assert not model.converged_
    assert scores[0] == scores[1]


@pytest.mark.parametrize("settings", [{}, {"visible_model": "mtd"}, {"n_components": 1}], ids=str)
def test_a_refit_keeps_the_smoothing_that_it_is_given(settings):
    model = DoubleChainMarkovModel(**settings, order=2, n_init=1, tol=1, random_state=0).fit(MIXED)
    rows, chosen = model._encode(MIXED), model._chosen_smoothing()
    copies = np.where(np.arange(len(MIXED)) % 3, 0.0, 3.0)
    given, own = (
        model._refit(rows, copies, smoothing=s)._chosen_smoothing() for s in (chosen, None)
    )
    assert given[0] == pytest.approx(chosen[0])
    assert own[0] != pytest.approx(chosen[0])


@pytest.mark.parametrize("hidden_model", ["full", "mtd", "identity"])
@pytest.mark.parametrize("order", [0, 1])
def test_more_states_than_the_data_support(hidden_model, order):
    model = DoubleChainMarkovModel(12, order, hidden_model=hidden_model, n_init=2, random_state=0)
    model.fit(["abab", "aabz"])
    for table in (model.emission_matrix_, model.hidden_transition_matrix_):
        assert table.sum(axis=1).to_numpy() == pytest.approx(1)
    assert model.initial_probabilities_.sum() == pytest.approx(1)
    assert np.isfinite(model.score(["zzab", "bbbbbbb"]))


def test_start_from_a_model_keeps_its_likelihood_and_checks_its_shape():
    frames = as_frames(CUBE)
    settings = {"order": 2, "visible_model": "mtdg", "hidden_order": 2, "hidden_covariates": "sex"}
    first = DoubleChainMarkovModel(**settings, n_init=1, tol=0.01, random_state=0).fit(frames)
    second = DoubleChainMarkovModel(**settings, init=first, optimizer="em", tol=0.1).fit(frames)
    assert second.n_iter_ == 1
    assert second.log_likelihood_ >= first.log_likelihood_ - 1e-6
    assert {"state 1, weights", "state 0, lag 2", "hidden transitions"} < set(
        second.summary().tables
    )
    with pytest.raises(ValueError, match="differs in 'n_components', 'visible_model'"):
        second.set_params(n_components=3, visible_model="full").fit(frames)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_components": 0}, "n_components"),
        ({"hidden_model": "diagonal"}, "hidden_model"),
        ({"visible_model": "identity"}, "visible_model"),
        ({"optimizer": "hc"}, "optimizer"),
        ({"hidden_covariates": [5]}, "hidden_covariates selects 5"),
        ({"n_components": 10, "hidden_order": 12}, "needs 10,000,000,000,000 .*Lower hidden_order"),
        ({"hidden_order": 5000}, "Lower hidden_order"),
    ],
    ids=str,
)
def test_bad_argument_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        DoubleChainMarkovModel(**settings, covariates=[]).fit(CUBE)


@pytest.mark.parametrize(
    ("name", "settings", "value"),
    [
        ("employment", {"order": 0}, -2259.978),
        ("employment", {"order": 0, "n_components": 3}, -2183.622),
        ("employment", {"hidden_model": "identity"}, -1956.698),
        ("pewee", {"order": 0}, -689.041),
        ("pewee", {"order": 0, "n_components": 3}, -653.233),
        ("pewee", {"order": 1}, -632.667),
        ("pewee", {"order": 2}, -305.270),
    ],
    ids=str,
)
def test_defaults_reach_the_best_known_value(dataset, name, settings, value):
    X, max_order = load(dataset, name)
    for seed in range(2):
        model = DoubleChainMarkovModel(**settings, max_order=max_order, random_state=seed)
        model.set_params(covariates=[]).fit(X)
        assert model.log_likelihood_ == pytest.approx(value, abs=0.01)


def test_an_mtd_of_one_state_goes_on_from_its_last_fit():
    model = DoubleChainMarkovModel(1, 2, visible_model="mtd", optimizer="em", warm_start=True)
    first = model.set_params(n_init=1, random_state=0).fit(MIXED).log_likelihood_
    assert model.n_iter_ > 2
    assert model.fit(MIXED).n_iter_ == 1
    assert model.log_likelihood_ == pytest.approx(first)
