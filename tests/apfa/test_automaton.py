from collections import Counter
from itertools import combinations

import apfa_oracle
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from toy_data import all_rows, sticky_rows

from sklearn_seq import APFADensity

X = sticky_rows(0, 150)
SPACE = all_rows(5, 3)


@pytest.fixture(scope="module")
def automaton():
    return APFADensity(alpha=1).fit(X).automaton_


def test_counts_flow_through_the_nodes(automaton):
    edges, count = automaton.edges, automaton.nodes["count"]
    assert_allclose(edges.groupby("source")["count"].sum(), count[:-1])
    assert_allclose(edges.groupby("target")["count"].sum(), count[1:])
    assert_allclose(edges.groupby("source")["probability"].sum(), 1)
    assert automaton.score_samples(X).sum() == pytest.approx(automaton.log_likelihood)


def test_merge_test_agrees_with_the_tables_of_descendants():
    tree = APFADensity(None).fit(X).automaton_
    futures = [Counter(map(tuple, X[X[:, 0] == first, 1:].tolist())) for first in (0, 2)]
    statistic, df = apfa_oracle.deviance_and_df(*futures, 4)
    result = tree.merge_test(*tree.edges.query("stage == 0 and symbol != 1")["target"])
    assert (result.statistic, result.df) == (pytest.approx(statistic), df)
    assert 0 < result.pvalue < 0.01


def test_merging_in_a_merged_graph_keeps_every_row_and_pools_the_pasts(automaton):
    u, v = automaton.nodes.query("stage == 2").index[[0, -1]]
    merged = automaton.merge(u, v)
    assert merged.score_samples(X).sum() == pytest.approx(merged.log_likelihood)
    assert np.exp(merged.score_samples(SPACE)).sum() == pytest.approx(1)
    assert len(merged.context(u)) == len(automaton.context(u)) + len(automaton.context(v))
    loss = automaton.log_likelihood - merged.log_likelihood
    assert automaton.merge_test(v, u).statistic == pytest.approx(2 * loss)


@pytest.mark.parametrize(("u", "v"), [(0, 1), (1, 1), (1, 10**6), ("1", 2)])
def test_only_nodes_of_one_stage_merge(automaton, u, v):
    with pytest.raises(ValueError, match=r"^[uv] .*must be"):
        automaton.merge(u, v)


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_merging_stage_by_stage_is_the_search(criterion):
    weights = np.random.default_rng(0).exponential(3, len(X))
    automaton = APFADensity(None).fit(X, sample_weight=weights).automaton_
    for stage in range(6):
        automaton = automaton.merge_stage(stage, criterion)
    expected = APFADensity(criterion).fit(X, sample_weight=weights)
    assert (automaton.n_nodes, automaton.n_edges) == (expected.n_nodes_, expected.n_edges_)
    assert automaton.log_likelihood == pytest.approx(expected.log_likelihood_)


def test_merge_stage_of_a_merged_graph_is_greedy(automaton):
    expected = automaton
    while True:
        pairs = list(combinations(expected.nodes.query("stage == 3").index, 2))
        tests = [expected.merge_test(*pair) for pair in pairs]
        changes = [test.statistic - 4 * test.df for test in tests]
        if min(changes, default=1) > 0:
            break
        expected = expected.merge(*pairs[np.argmin(changes)])
    assert expected.n_nodes < automaton.n_nodes - 2
    assert automaton.merge_stage(3, alpha=4).edges.equals(expected.edges)
    with pytest.raises(ValueError, match=r"^stage must be"):
        automaton.merge_stage(6)


def test_contexts_are_the_paths_to_a_node():
    model = APFADensity(alpha=1).fit(X)
    possible = SPACE[np.isfinite(model.automaton_.score_samples(SPACE))]
    reached = model.transform(possible)[:, 2]
    for node in np.unique(reached):
        expected = np.unique(possible[reached == node, :3], axis=0)
        assert model.automaton_.context(node).to_numpy().tolist() == expected.tolist()
    assert model.automaton_.context(0).shape == (1, 0)


def test_huge_context_is_refused():
    wide = APFADensity(alpha=1e3).fit(np.random.default_rng(0).integers(2, size=(60, 40)))
    with pytest.raises(ValueError, match=r"1.09951e\+12 pasts, more than max_rows"):
        wide.automaton_.context(40)


def test_refit_keeps_the_graph_and_recounts(automaton):
    assert automaton.refit(X).edges.equals(automaton.edges)
    other, weights = sticky_rows(1, 80), np.arange(80) % 3
    reachable = np.isfinite(automaton.score_samples(other))
    with pytest.warns(UserWarning, match=f"^{np.count_nonzero(weights[~reachable])} of the 80"):
        refitted = automaton.refit(other, weights)
    assert refitted.edges["target"].equals(automaton.edges["target"])
    assert refitted.nodes["count"][0] == weights[reachable].sum()
    assert np.exp(refitted.score_samples(SPACE)).sum() == pytest.approx(1)
    counted = reachable & (weights > 0)
    log_likelihood = weights[counted] @ refitted.score_samples(other[counted])
    assert refitted.log_likelihood == pytest.approx(log_likelihood)
    with pytest.raises(ValueError, match="No row of X"):
        automaton.refit(X + 10)


def test_networkx_graph(automaton):
    graph = automaton.to_networkx()
    assert (len(graph), graph.number_of_edges()) == (automaton.n_nodes, automaton.n_edges)
    assert nx.dag_longest_path_length(graph) == 5
    assert graph.out_degree(0, weight="count") == graph.nodes[0]["count"] == 150


def test_labels_stay_text_in_dot_and_html():
    model = APFADensity().fit([['a"];x'], ["\\N&lt;"], ["<b>"]])
    dot = model.automaton_.to_dot()
    assert 'label="a\\"];x (1)"' in dot
    assert 'label="\\\\N&amp;lt; (1)"' in dot
    assert "&lt;b&gt;" in model.summary()._repr_html_()
    assert "<b>" not in model.summary()._repr_html_()
