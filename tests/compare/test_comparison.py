import html
import re
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import KFold
from toy_data import sticky_rows

from sklearn_seq import APFADensity, MarkovChain, compare_models
from sklearn_seq.compare import _families, _report
from sklearn_seq.exceptions import EstimationWarning
from sklearn_seq.metrics import mean_edge_probability

LABELS = np.array(["<b>a</b>", r"$\x$ & co", "c"])
X = pd.DataFrame(LABELS[sticky_rows(0, 90)]).add_prefix("<i>")
WEIGHTS = np.random.default_rng(0).uniform(0.2, 2, len(X))
FOLDS = list(KFold(3, shuffle=True, random_state=0).split(X))


@pytest.fixture(scope="module")
def comparison():
    return compare_models(X, families="all", cv=3, sample_weight=WEIGHTS)


def by_hand(model, scorer):
    fits = [clone(model).fit(X.iloc[train], sample_weight=WEIGHTS[train]) for train, _ in FOLDS]
    tests = [(X.iloc[test], None, WEIGHTS[test]) for _, test in FOLDS]
    return np.array([scorer(fit, *test) for fit, test in zip(fits, tests, strict=True)])


@pytest.mark.filterwarnings("ignore::sklearn_seq.exceptions.EstimationWarning")
def test_scores_are_weighted_means_of_held_out_rows(comparison):
    table, estimators = comparison.table, comparison.estimators_
    assert set(estimators) == set(_families.FAMILIES)
    assert table["score"].is_monotonic_decreasing
    scores = {name: by_hand(model, type(model).score) for name, model in estimators.items()}
    for name, found in scores.items():
        difference = found - scores[table.index[0]]
        expected = [found.mean(), difference.mean(), difference.std(ddof=1) / np.sqrt(3)]
        assert_allclose(table.loc[name, ["score", "difference", "std_error"]].tolist(), expected)
    refitted = clone(estimators[table.index[0]]).fit(X, sample_weight=WEIGHTS)
    assert comparison.best_estimator_.score(X) == refitted.score(X)
    mep = by_hand(APFADensity("bic"), mean_edge_probability).mean()
    assert comparison.paper_table.loc["BIC", "meP"] == pytest.approx(mep)


def test_a_label_that_a_fold_lacks_is_known_to_every_family():
    result = compare_models(["aab", "abb", "bba"] * 5 + ["abz"], families=["apfa", "chain"], cv=2)
    assert [model.categories for model in result.estimators_.values()] == [[*"abz"]] * 2


def test_groups_stay_in_one_fold():
    twins = np.repeat(np.random.default_rng(0).integers(4, size=(20, 6)), 4, axis=0)
    options = {"families": "apfa", "cv": 4}
    apart = compare_models(twins, groups=np.arange(80) // 4, **options).table["score"].item()
    assert apart < 6 * np.log(1 / 4) < compare_models(twins, **options).table["score"].item()


def test_a_family_that_cannot_take_the_data_is_listed_with_the_reason(monkeypatch):
    monkeypatch.setitem(
        _families.FAMILIES, "mtd", _families.FAMILIES["chain"]._replace(grid={"order": [-1]})
    )
    monkeypatch.setitem(
        _families.FAMILIES, "chain", _families.FAMILIES["chain"]._replace(grid={"order": [-1, 1]})
    )
    with pytest.warns(EstimationWarning, match="chain: Some settings failed: order must"):
        result = compare_models(["aab", "ab", "bbab"] * 4, families=["apfa", "mtd", "chain"], cv=2)
    assert result.table["score"].notna().tolist() == [True, False, False]
    assert "one length" in result.table.loc["apfa", "reason"]
    assert result.table.loc["mtd", "reason"].startswith("order must")
    assert result.paper_table is None
    assert "Not compared, apfa" in repr(result)


def test_covariates_count_and_numbers_go_to_the_family_that_takes_them():
    age = np.linspace(20, 60, len(X))
    frame = pd.DataFrame({"y1": X.iloc[:, 0], "y2": np.where(age < 40, "c", LABELS[0]), "age": age})
    result = compare_models(frame, families=["chain", "logit", "apfa"], covariates="age", cv=2)
    assert result.table["reason"].str[:22].tolist() == [
        "",
        "It takes covariates as",
        "It takes no covariates",
    ]
    assert result.table["score"].iloc[0] > result.paper_table["log-likelihood"].max() + 0.3


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("panel.csv", {}, "io.read_sequences"),
        (X.reset_index(), {}, "'index' looks continuous or like an identifier"),
        (X, {"families": ["hmm"]}, "families must be"),
        (X, {"cv": 1}, "cv must"),
        (X[:5], {}, "5 cases cannot fill 10 folds"),
        (X, {"sample_weight": np.arange(90) < 3}, "0 throughout a fold"),
        (X, {"groups": [1]}, "groups must"),
        (X, {"groups": np.arange(90) % 9, "cv": FOLDS}, "splits a group"),
        (X, {"covariates": ["sex"]}, "covariates names 'sex'"),
        (["ab", "a"] * 9, {"families": "apfa"}, "No family can take these data"),
    ],
)
def test_bad_arguments(data, options, message):
    with pytest.raises(ValueError, match=message):
        compare_models(data, **options)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources = set(), []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]


def test_report_is_self_contained_and_keeps_labels_as_text(comparison, tmp_path):
    figures = plt.get_fignums()
    comparison.to_html(tmp_path / "report.html", title="<u>", description="Data: <script>")
    text = (tmp_path / "report.html").read_text("utf-8")
    page = Page(text)
    assert not page.tags & {"b", "i", "u", "script"}
    assert "&lt;b&gt;a&lt;/b&gt;" in text
    assert len(page.sources) >= 2 and all(s.startswith("data:image/png") for s in page.sources)
    assert plt.get_fignums() == figures

    namespace = {"X": X, "sample_weight": WEIGHTS}
    exec(html.unescape(re.search("<code>(.*)</code>", text, re.DOTALL)[1]), namespace)
    assert namespace["model"].score(X) == comparison.best_estimator_.score(X)


def test_one_split_proves_no_winner(monkeypatch):
    monkeypatch.setattr(_report, "has_matplotlib", lambda: False)
    result = compare_models(X, families=["chain", "apfa"], cv=FOLDS[:1])
    assert b"cannot tell it from" in _report.render(result, "", None)


def test_code_rebuilds_every_family(comparison):
    for model in [*comparison.estimators_.values(), MarkovChain(categories=list(range(99)))]:
        namespace = {}
        exec(_report.refit_code(model, False, []).rpartition("\n")[0], namespace)
        assert repr(namespace["model"].get_params()) == repr(model.get_params())
