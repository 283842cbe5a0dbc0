"""Values measured with gRapfa 1.0 and Beagle 3.3.1, and held-out quality on public data."""

import numpy as np
import pytest
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    PredefinedSplit,
    StratifiedKFold,
    cross_val_score,
)
from toy_data import hide_cells

from sklearn_seq import APFAClassifier, APFADensity
from sklearn_seq.metrics import kl_divergence, mean_edge_probability, unreachable_rate

AIC, BIC = {"criterion": "aic"}, {"criterion": "bic"}
FINE, COARSE = {"criterion": "beagle"}, {"criterion": "beagle", "beagle_m": 4, "beagle_b": 0.2}
GRID = {
    "criterion": ["aic", "bic", "beagle"],
    "same_symbol": [False, True],
    "horizon": [None, 8, 16],
}
TEN_FOLDS = PredefinedSplit(np.arange(2000) % 10)


@pytest.mark.parametrize(
    ("name", "arguments", "nodes", "edges", "log_likelihood"),
    [
        ("wheeze", AIC, 11, 20, -796.049950),
        ("wheeze", BIC, 10, 18, -798.497892),
        ("mildew", AIC, 11, 19, -194.708638),
        ("mildew", BIC, 11, 19, -194.708638),
        ("biofam", AIC, 118, 295, -12917.393925),
        ("biofam", BIC, 77, 251, -13987.270045),
        ("haplotypes", AIC, 484, 645, -14866.381945),
        ("wheeze", FINE, 11, 20, -795.306524),
        ("wheeze", COARSE, 5, 8, -910.958560),
        ("mildew", FINE, 12, 21, -191.504905),
        ("mildew", COARSE, 7, 12, -287.736675),
    ],
)
def test_exact_values(dataset, name, arguments, nodes, edges, log_likelihood):
    model = APFADensity(**arguments).fit(dataset(name).iloc[:, :30])
    assert (model.n_nodes_, model.n_edges_) == (nodes, edges)
    assert model.log_likelihood_ == pytest.approx(log_likelihood, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "arguments", "nodes", "log_likelihood"),
    [
        ("biofam", FINE, 136, -12828.7),
        ("biofam", COARSE, 65, -14092.9),
        ("haplotypes", FINE, 60_888, -113_349),
        ("haplotypes", COARSE, 3_615, -186_666),
        ("haplotypes_wide", COARSE, 38_156, -344_676),
        ("haplotypes_wide", FINE, 488_587, -162_411),
    ],
)
def test_close_to_the_beagle_program(dataset, name, arguments, nodes, log_likelihood):
    model = APFADensity(**arguments).fit(dataset(name))
    assert model.n_nodes_ == pytest.approx(nodes, rel=0.05)
    assert model.log_likelihood_ == pytest.approx(log_likelihood, rel=0.02)


def test_wheeze_merge_test_and_divergences(dataset):
    X = dataset("wheeze")
    result = APFADensity(None).fit(X).automaton_.merge_test(1, 2)
    assert (result.statistic, result.df) == (pytest.approx(81.010469, abs=1e-6), 7)
    aic, bic = APFADensity("aic").fit(X), APFADensity("bic").fit(X)
    assert kl_divergence(aic, bic) == pytest.approx(0.00455855, abs=1e-8)
    assert kl_divergence(bic, aic) == pytest.approx(0.00441421, abs=1e-8)


def test_biofam_per_symbol_log_likelihood(dataset):
    X = dataset("biofam")
    model = APFADensity().fit(X[::2])
    assert -np.log(mean_edge_probability(model, X[1::2])) == pytest.approx(0.38268427, abs=1e-8)
    assert unreachable_rate(model, X[1::2]) == 0.048


@pytest.mark.parametrize(
    ("arguments", "expected", "tolerance"),
    [
        (AIC, 0.68213, 5e-6),
        (BIC, 0.66290, 5e-6),
        # Beagle's scores tie often. These two come from a search with another order of nodes.
        (FINE, 0.68279, 5e-4),
        (COARSE, 0.65880, 5e-4),
    ],
)
def test_biofam_ten_fold_comparison(dataset, arguments, expected, tolerance):
    model, X = APFADensity(**arguments), dataset("biofam")
    scores = cross_val_score(model, X, cv=TEN_FOLDS, scoring=mean_edge_probability)
    assert scores.mean() == pytest.approx(expected, abs=tolerance)


def test_default_held_out_scores_are_finite(dataset):
    for X in dataset("biofam"), dataset("splice").drop(columns="class"):
        assert np.isfinite(cross_val_score(APFADensity(), X)).all()


def test_tuned_on_biofam(dataset):
    search = GridSearchCV(APFADensity(), GRID, cv=KFold(3, shuffle=True, random_state=0))
    assert cross_val_score(search, dataset("biofam").to_numpy(), cv=TEN_FOLDS).mean() > -6.76


def test_tuned_on_haplotypes(dataset):
    X = dataset("haplotypes").to_numpy()[:, :100]
    person = np.arange(len(X)) // 2
    train = person % 5 > 0
    search = GridSearchCV(APFADensity(), GRID, cv=GroupKFold(3))
    assert search.fit(X[train], groups=person[train]).score(X[~train]) > -8.91


@pytest.mark.parametrize(("name", "best"), [("nltcs", -6.05), ("dna", -79.8), ("plants", -15.8)])
def test_tuned_on_density_benchmarks(dataset, name, best):
    X = dataset(name)
    split, X = X.pop("split"), X.to_numpy()
    seen = (split != "test").to_numpy()
    held_out = PredefinedSplit(np.where(split[seen] == "valid", 0, -1))
    search = GridSearchCV(APFADensity(), GRID, cv=held_out, refit=False).fit(X[seen])
    model = APFADensity(**search.best_params_).fit(X[split == "train"])
    assert model.score(X[split == "test"]) > best - 0.02


def test_tuned_classifier_on_splice(dataset):
    X = dataset("splice")
    X = X.drop_duplicates(X.columns[:-1])
    y, folds = X.pop("class"), StratifiedKFold(5, shuffle=True, random_state=0)
    X = np.ascontiguousarray(X, dtype="U1").view(
        np.int32
    )  # The same labels as numbers, which are quicker to split.
    search = GridSearchCV(
        APFAClassifier(),
        GRID | {"horizon": [None]},
        cv=StratifiedKFold(3, shuffle=True, random_state=0),
    )
    assert cross_val_score(search, X, y, cv=folds).mean() >= 0.95


def test_hidden_haplotype_cells_are_restored(dataset):
    truth = dataset("haplotypes").to_numpy()
    X = hide_cells(truth, 0.1)
    assert (APFADensity().fit(X).impute(X) == truth)[np.isnan(X)].mean() >= 0.98
