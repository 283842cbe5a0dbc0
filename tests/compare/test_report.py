import html
import re
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from mortal_panel import MOVES, mortal_panel
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.model_selection import KFold, cross_val_score
from toy_data import sticky_rows

from sklearn_seq import APFADensity, MarkovChain, compare_models, config_context
from sklearn_seq.compare import _report
from sklearn_seq.exceptions import EstimationWarning
from sklearn_seq.io import read_sequences
from sklearn_seq.metrics import mean_edge_probability

QUICK = {"families": ["chain"], "cv": 2}
INTERVAL = ["estimate", "lower", "upper"]


def text_of(comparison, monkeypatch):
    monkeypatch.setattr(_report, "has_matplotlib", lambda: False)
    return html.unescape(_report.render(comparison, "", None).decode())


def covers(table, truth, slack=0.005):
    return ((table["lower"] - slack <= truth) & (truth <= table["upper"] + slack)).all()


def trial(n=600):
    """Movers and stayers, whom a treatment makes likelier to be well."""
    rng = np.random.default_rng(0)
    is_treated, is_mover = rng.random(n) < 0.5, rng.random((n, 1)) < 0.5
    fresh = rng.random((n, 8)) < np.where(is_treated, 0.7, 0.4)[:, None]
    is_well = np.where(is_mover, fresh, fresh[:, :1])
    states = pd.DataFrame(np.where(is_well, "<b>well</b>", r"$\ill$ & co")).add_prefix("<i>")
    return states.assign(**{"<u>arm": np.where(is_treated, "<s>drug", "<s>control")})


@pytest.fixture(scope="module")
def comparison():
    return compare_models(trial(), covariates=["<u>arm"], families=["logit", "mixture"], cv=2)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources = set(), []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]


def test_report_is_self_contained_in_order_and_keeps_labels_as_text(comparison, tmp_path):
    figures = plt.get_fignums()
    comparison.to_html(tmp_path / "report.html", title="<u>", description="Data: <script>")
    text = (tmp_path / "report.html").read_text("utf-8")
    page = Page(text)
    assert not page.tags & {"b", "i", "u", "s", "script"}
    assert "&lt;b&gt;well&lt;/b&gt;" in text and "Not drawn" not in text
    assert len(page.sources) >= 4 and all(s.startswith("data:image/png") for s in page.sources)
    assert plt.get_fignums() == figures
    assert re.findall(r'<h2>(.*)</h2>\n<p class="finding">', text) == [
        "The data",
        "How sequences move",
        "Time in each state",
        "What the covariates change",
        "Types of sequences",
        "Which model predicts best",
        "Where the winner misses",
    ]

    namespace = {"X": trial()}
    exec(html.unescape(re.search("<code>(.*)</code>", text, re.DOTALL)[1]), namespace)
    assert namespace["model"].score(trial()) == comparison.best_estimator_.score(trial())


def test_the_effect_and_the_types_are_found(comparison):
    findings, states = comparison.findings, trial().iloc[:, :8]
    effect = findings["effects"].set_index("label").loc["<b>well</b>"]
    assert 0 < effect["lower"] < effect["upper"] < 0.3
    never_moves = states.nunique(axis=1) == 1
    types = findings["types"]
    is_stayer = findings["members"]["type"] == types["changes"].idxmin()
    assert (is_stayer == never_moves).mean() > 0.95
    assert covers(types.loc[[types["changes"].idxmin()]], 0.5)


def test_the_types_say_who_is_in_them(monkeypatch):
    rng = np.random.default_rng(0)
    is_young = rng.random(400) < 0.5
    moves = rng.random(400) < np.where(is_young, 0.5, 0.2)
    changes = rng.random((400, 10)) < np.where(moves, 0.7, 0.05)[:, None]
    X = [
        pd.DataFrame({"state": row, "age": "young" if young else "old", "x": x, "year": range(10)})
        for row, young, x in zip(changes.cumsum(axis=1) % 2, is_young, rng.random(400), strict=True)
    ]
    families = ["logit", "mixture"]
    result = compare_models(X, covariates=["age", "x", "year"], families=families, cv=2)
    odds = result.findings["type_odds"].set_index("term")
    assert covers(odds.loc[["age = young"]], 4) and covers(odds.loc[["x"]], 1)
    young = result.findings["type_profiles"].loc["age = young"]
    assert_allclose(young, [is_young[~moves].mean(), is_young[moves].mean()], atol=0.03)
    assert "“age = young” tells the types apart most clearly" in text_of(result, monkeypatch)


def test_sections_that_do_not_apply_are_left_out(monkeypatch):
    result = compare_models(sticky_rows(0, 200, 2), families=["chain", "mixture"], cv=2)
    assert set(result.findings) == {"observed", "transitions", "time", "ranking", "paper", "fit"}
    text = text_of(result, monkeypatch)
    assert "covariates change" not in text and "Types of" not in text
    assert "look like the data" in text


def test_a_winner_that_misses_is_told(monkeypatch):
    result = compare_models(trial().iloc[:, :8], families=["mtd"], cv=2)
    assert re.search(r"MTDEstimator clearly misses \d+ of", text_of(result, monkeypatch))


def test_complete_data_give_counts_and_textbook_intervals():
    X = sticky_rows(0, 300, 2)
    findings = compare_models(X, **QUICK).findings
    assert findings["observed"]["n"].tolist() == [300, 300]
    moves = findings["transitions"]
    assert_allclose(moves["count"], pd.crosstab(X[:, 0], X[:, 1]).to_numpy().ravel())
    for row in moves.itertuples():
        test = stats.binomtest(int(row[1]), int(row.n))
        assert_allclose([row.lower, row.upper], test.proportion_ci(method="wilson"), atol=1e-3)
    steps = (X == 0).sum(axis=1)
    expected = [steps.mean(), *stats.ttest_1samp(steps, 0).confidence_interval()]
    assert_allclose(findings["time"].loc[("steps", 0), INTERVAL], expected)


def test_counts_are_cases_and_copies_in_a_group_are_not():
    X = sticky_rows(0, 100, 3)
    copies, groups = np.repeat(X, 3, axis=0), np.repeat(np.arange(100), 3)
    plain, repeated, counted, grouped, survey = (
        compare_models(data, **options, **QUICK).findings["time"].loc["steps", INTERVAL]
        for data, options in [
            (X, {}),
            (copies, {}),
            (X, {"sample_weight": np.full(100, 3)}),
            (copies, {"groups": groups}),
            (X, {"sample_weight": np.full(100, 3), "weight_type": "survey"}),
        ]
    )
    assert_allclose(counted, repeated)
    assert_allclose([grouped, survey], [plain, plain])
    assert (repeated["upper"] < plain["upper"]).all()


def test_gaps_dropout_and_late_entry_leave_the_true_moves_times_and_risks(monkeypatch):
    result = compare_models(mortal_panel(1500, 4, latest_entry=1, dropout=0.15, gaps=0.2), **QUICK)
    findings, order = result.findings, ["well", "ill", "dead"]
    moves = findings["transitions"]
    assert "dead" not in moves.index.get_level_values("from")
    assert covers(moves, np.array([MOVES[tuple(map(order.index, key))] for key in moves.index]))
    shares = np.array([[0.7, 0.3, 0] @ np.linalg.matrix_power(MOVES, t) for t in range(4)])
    assert covers(findings["expected_time"].loc[order[:2]], shares.sum(axis=0)[:2], 0.02)
    assert covers(findings["risk"].loc["dead"], shares[:, 2])
    assert findings["time"].loc[("ever", "dead"), "upper"] < shares[-1, 2] - 0.05
    assert "The risk of “dead” by then" in text_of(result, monkeypatch)


def test_moves_across_gaps_do_not_bend_the_table_where_memory_is_long():
    X = trial(1500).iloc[:, :8]
    complete = compare_models(X, **QUICK).findings["transitions"]["estimate"]
    thinned = X.mask(np.random.default_rng(1).random(X.shape) < 0.6)
    assert covers(compare_models(thinned, **QUICK).findings["transitions"], complete, 0)


@pytest.mark.filterwarnings("ignore::sklearn_seq.exceptions.EstimationWarning")
def test_without_consecutive_steps_a_chain_gives_the_moves():
    X = mortal_panel(800, 7, padded=True).assign(**dict.fromkeys(["2001", "2003", "2005"]))
    moves = compare_models(X, **QUICK).findings["transitions"]
    assert (moves["n"] == 0).all() and covers(moves.loc[[("well", "well")]], 0.8)


def test_frames_that_begin_at_different_steps_are_said_to_count_from_entry(monkeypatch):
    frames = [
        pd.DataFrame({"state": row, "x": [0, 1, i % 2]}, ["May", "June", "July"])[i % 3 // 2 :]
        for i, row in enumerate(sticky_rows(0, 60, 3))
    ]
    result = compare_models(frames, covariates=["x"], **QUICK)
    assert list(result.findings["observed"]["n"].items()) == [(0, 60), (1, 60), (2, 40)]
    assert "times and risks are since entry" in text_of(result, monkeypatch)


def test_a_covariate_that_varies_does_not_change_the_life_table():
    wide = mortal_panel(500, 4, latest_entry=2)
    visits = wide.stack().dropna().rename_axis(["id", "year"]).reset_index(name="state")
    visits["x"] = np.arange(len(visits)) % 2
    roles = {"id": "id", "time": "year", "state": "state", "covariates": ["x"]}
    frames = read_sequences(visits, pad_starts=True, **roles).data
    found = compare_models(frames, covariates=["x"], **QUICK).findings["risk"]
    expected = compare_models(wide, **QUICK).findings["risk"]
    assert found.index.tolist() == expected.index.tolist()
    assert_allclose(found, expected, atol=1e-6)


def test_uneven_weights_make_no_types():
    weights = np.random.default_rng(0).lognormal(sigma=1.5, size=400)
    options = {"families": ["mixture"], "cv": 2, "sample_weight": weights}
    chain = MarkovChain.from_parameters(np.full((3, 3), 0.2) + 0.4 * np.eye(3))
    X = chain.sample(400, length=8, random_state=0)
    assert "types" not in compare_models(X, **options).findings


def test_the_table_of_the_paper_has_intervals_over_the_folds():
    X, folds = sticky_rows(0, 90), KFold(3)
    paper = compare_models(X, families=["chain"], cv=folds).findings["paper"]
    scores = cross_val_score(APFADensity("bic"), X, cv=folds, scoring=mean_edge_probability)
    expected = [scores.mean(), *stats.ttest_1samp(scores, 0).confidence_interval()]
    assert_allclose(paper.loc[("BIC", "meP"), INTERVAL], expected)


def test_one_split_proves_no_winner(monkeypatch):
    folds = [(np.arange(60), np.arange(60, 90))]
    result = compare_models(sticky_rows(0, 90), families=["chain", "apfa"], cv=folds)
    assert "cannot tell it from" in text_of(result, monkeypatch)


def test_a_refused_section_does_not_cost_the_others():
    result = compare_models(sticky_rows(0, 90), **QUICK)
    with config_context(work=1e6), pytest.warns(EstimationWarning, match="winner misses: The sim"):
        assert "transitions" in result.findings and "fit" not in result.findings


def test_of_many_states_the_most_common_moves_are_shown(monkeypatch):
    X = np.random.default_rng(0).integers(12, size=(300, 3))
    X[:100, :2] = 7, 3
    result = compare_models(X, **QUICK)
    assert result.findings["transitions"]["count"].idxmax() == (7, 3)
    assert re.search(r"The 20 most common of \d+ transitions", text_of(result, monkeypatch))


def test_only_separation_by_a_covariate_draws_a_warning_about_the_effects():
    def warnings_about_effects(X):
        result = compare_models(X, covariates=["x"], **QUICK)
        (section,) = (each for each in result._sections if "effects" in each.tables)
        return " ".join(message for message, _ in section.warnings)

    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(2, size=(300, 4)).cumsum(axis=1) % 3)  # No move from 1 to 0.
    X["x"] = rng.choice(["a", "b"], 300)
    assert warnings_about_effects(X) == ""
    X.loc[X["x"] == "b", [0, 1, 2, 3]] = rng.integers(2, size=((X["x"] == "b").sum(), 4))
    assert "separation" in warnings_about_effects(X)
