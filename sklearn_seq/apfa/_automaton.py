"""The fitted automaton as users see it: in their labels, and without smoothing."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc
from sklearn.utils.validation import check_is_fitted

from sklearn_seq._base.density import BaseDensity
from sklearn_seq._data.frames import Table, object_array
from sklearn_seq._data.labels import UNKNOWN, Alphabet
from sklearn_seq._data.table import TableEncoder
from sklearn_seq._data.weights import are_counts, as_declared
from sklearn_seq._utils.checks import (
    check_choice,
    check_number,
    check_weights,
    penalty_per_parameter,
)
from sklearn_seq._utils.limits import check_work
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq._utils.unwrap import unwrap_estimator
from sklearn_seq._utils.warn import warn
from sklearn_seq.apfa._counting import count_paths, estimate_counts, log_probabilities
from sklearn_seq.apfa._graph import Graph
from sklearn_seq.apfa._surgery import Merge, apply_merge, merge_greedily, plan_merge
from sklearn_seq.exceptions import ApproximationWarning, InputWarning

if TYPE_CHECKING:
    import networkx


class MergeTest(NamedTuple):
    """The likelihood-ratio test that two nodes have the same future.

    Attributes
    ----------
    statistic : float
        G², twice the log-likelihood that the merge loses. Under a survey's weights, it is divided
        by their design effect.
    df : int
        Degrees of freedom, not counting symbols that no merged node emits.
    pvalue : float
        From the chi-squared distribution.

    See Also
    --------
    Automaton.merge_test : The method that returns it.

    References
    ----------
    .. [1] Edwards, D. and Ankinakatte, S. Context-specific graphical models for discrete
       longitudinal data. arXiv:1311.5066.

    Examples
    --------
    >>> from sklearn_seq import APFADensity
    >>> rows, counts = ["aa", "ab", "ba", "bb"], [9, 1, 1, 9]
    >>> tree = APFADensity(criterion=None).fit(rows, sample_weight=counts).automaton_
    >>> test = tree.merge_test(1, 2)
    >>> round(test.statistic, 2), test.df
    (14.72, 1)
    """

    statistic: float
    df: int
    pvalue: float


@dataclass(frozen=True, eq=False, repr=False)
class Automaton:
    """An acyclic probabilistic finite automaton with maximum-likelihood probabilities.

    Get one from :attr:`APFADensity.automaton_`. It never changes: `merge` and `refit` return new
    automata. Nodes are numbered stage by stage, from the root (0) to the sink, and the edges that
    leave stage i carry the symbols of column i.

    See Also
    --------
    sklearn_seq.APFADensity : Selects an automaton from data.
    sklearn_seq.plotting.plot_automaton : Draws one.

    References
    ----------
    .. [1] Edwards, D. and Ankinakatte, S. Context-specific graphical models for discrete
       longitudinal data. arXiv:1311.5066.

    Examples
    --------
    >>> from sklearn_seq import APFADensity
    >>> rows = ["aa", "ab", "ba", "bb"]
    >>> tree = APFADensity(criterion=None).fit(rows, sample_weight=[6, 3, 4, 2]).automaton_
    >>> tree
    Automaton(2 columns, 4 nodes, 6 edges)
    >>> tree.merge_test(1, 2).df
    1
    >>> tree.merge(1, 2).edges[["source", "target", "symbol", "count"]]
       source  target symbol  count
    0       0       1      a    9.0
    1       0       1      b    6.0
    2       1       2      a   10.0
    3       1       2      b    5.0
    """

    _graph: Graph
    _encoder: TableEncoder
    _has_expected_counts: bool = False  # whether the counts include missing cells
    _design_effect: float | None = 1.0  # as `design_effect` gives it

    def __repr__(self) -> str:
        return f"Automaton({len(self.columns)} columns, {self.n_nodes} nodes, {self.n_edges} edges)"

    @property
    def columns(self) -> tuple[Hashable, ...]:
        """The names of the columns, or their positions if fitted on an array."""
        return self._encoder.names

    @property
    def n_nodes(self) -> int:
        """The number of nodes, root and sink included."""
        return len(self._graph.total)

    @property
    def n_edges(self) -> int:
        """The number of edges."""
        return len(self._graph.symbol)

    @property
    def n_parameters(self) -> int:
        """The number of free probabilities, Σ(out-degree − 1)."""
        return self._graph.n_parameters()

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood of the counts on the edges, which include those of missing cells."""
        return self._graph.log_likelihood()

    @property
    def nodes(self) -> pd.DataFrame:
        """The `stage` and `count` of each node."""
        count = self._graph.total.copy()
        count[-1] = count[0]  # Nothing leaves the sink, and all rows reach it.
        return pd.DataFrame({"stage": self._graph.stages(), "count": count}).rename_axis("node")

    @property
    def edges(self) -> pd.DataFrame:
        """Each edge's `source`, `target`, `stage`, `column`, `symbol`, `count`, `probability`."""
        graph, source = self._graph, self._graph.sources()
        stage = graph.stages()[source]
        return pd.DataFrame(
            {
                "source": source,
                "target": graph.target.astype(np.int64),
                "stage": stage,
                "column": pd.Series(object_array(self.columns)[stage], dtype=object),
                "symbol": pd.Series(decode_cells(self._encoder, stage, graph.symbol), dtype=object),
                "count": graph.count,
                "probability": graph.probabilities(),
            }
        )

    def score_samples(self, X: Any) -> Floats:
        """Return each row's unsmoothed log-probability: -inf if it cannot be generated.

        Parameters
        ----------
        X : array-like or DataFrame
            Missing cells are summed out.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._log_proba(self._encode(X))

    def merge_test(self, u: int, v: int) -> MergeTest:
        """Test whether two nodes of one stage have the same future.

        Parameters
        ----------
        u, v : int
            The numbers of the nodes, as in `nodes`.

        Returns
        -------
        MergeTest
        """
        _, statistic, df = self._plan(u, v)
        self._warn_unless_counts_are_cases()
        statistic /= self._design_effect or 1.0
        return MergeTest(statistic, df, float(chdtrc(df, statistic)) if df else 1.0)

    def merge(self, u: int, v: int) -> "Automaton":
        """Merge two nodes of one stage, and the descendants that they reach by the same symbols.

        Parameters
        ----------
        u, v : int
            The numbers of the nodes, as in `nodes`.

        Returns
        -------
        Automaton
            Its nodes are numbered anew, in the same order.
        """
        return replace(self, _graph=apply_merge(self._graph, self._plan(u, v))[0])

    def merge_stage(
        self, stage: int, criterion: str = "aic", alpha: float | None = None
    ) -> "Automaton":
        """Merge the best pair of nodes of one stage, for as long as that lowers the criterion.

        This is one step of the search that `APFADensity` runs over all stages. Later stages change
        only by the merges that it forces.

        Parameters
        ----------
        stage : int
            From 1, after the first column, to the number of columns less one.
        criterion : {"aic", "bic"}, default="aic"
            Which penalty to take.
        alpha : float, optional
            The penalty per parameter. If given, it overrides `criterion`.

        Returns
        -------
        Automaton

        Examples
        --------
        >>> from sklearn_seq import APFADensity
        >>> rows = ["aa", "ab", "ba", "bb", "ca", "cb"]
        >>> tree = APFADensity(None).fit(rows, sample_weight=[6, 3, 4, 2, 1, 9]).automaton_
        >>> tree.merge_stage(1).context(2)[0].tolist()
        ['a', 'b']
        """
        check_number("stage", stage, 0, len(self.columns), integer=True)
        check_choice("criterion", criterion, ["aic", "bic"])
        check_number("alpha", alpha, also=[None])
        n_nodes = int(np.diff(self._graph.first_node)[stage])
        check_work(
            480 * n_nodes**3,  # Each merge looks through all pairs again, in Python.
            f"Stage {stage} has {n_nodes:,} nodes, and merging them one by one",
            "Merge the earlier stages first, or let APFADensity run the whole search.",
        )
        self._warn_unless_counts_are_cases()
        alpha = penalty_per_parameter(criterion, alpha, self._graph.total[0])
        alpha *= self._design_effect or 1.0
        return replace(self, _graph=merge_greedily(self._graph, stage, alpha))

    def refit(
        self, X: Any, sample_weight: Any = None, *, weight_type: str | None = None
    ) -> "Automaton":
        """Estimate the probabilities of this same graph from other data.

        Missing cells are summed out, by EM. Rows that trace no path through the graph are left out
        with a warning. The edges of a node that no row reaches get equal probabilities.

        Parameters
        ----------
        X : array-like or DataFrame
            Rows with the automaton's columns.
        sample_weight : array-like of shape (n_samples,), optional
            The weight of each row.
        weight_type : {"count", "survey"}, optional
            Whether `sample_weight` counts equal cases, or weighs one case in each row.

        Returns
        -------
        Automaton
        """
        codes = self._encode(X)
        weights = check_weights(as_declared(sample_weight, weight_type), len(codes))
        uniform = replace(self, _graph=self._graph.with_counts(np.ones(self.n_edges)))
        traced = uniform._log_proba(codes) > -np.inf
        if not weights[traced].any():
            raise ValueError("No row of X traces a path through this automaton; fit a new model.")
        n_lost = np.count_nonzero(weights[~traced])
        if n_lost:
            warn(
                f"{n_lost} of the {len(codes)} rows of X trace no path through this automaton "
                "and are left out.",
                InputWarning,
            )
        counted = traced & (weights > 0)
        codes, weights = codes[counted], weights[counted]
        has_gaps = bool(codes.min() < 0)
        if has_gaps:
            graph = estimate_counts(uniform._graph, codes, weights)[0]
        else:
            graph = count_paths(uniform._graph, codes, weights)
        return Automaton(graph, self._encoder, has_gaps, design_effect(weights, weight_type))

    def context(self, node: int, max_rows: int = 100_000) -> pd.DataFrame:
        """List the pasts that lead to `node`, which the automaton treats alike.

        Parameters
        ----------
        node : int
            Its number, as in `nodes`.
        max_rows : int, default=100_000
            Their number can grow exponentially with the stage; more than this is an error.

        Returns
        -------
        DataFrame
            One row per past, over the columns before the node's stage.
        """
        stage = self._stage_of("node", node)
        check_number("max_rows", max_rows, 1, integer=True)
        if stage == 0:
            return pd.DataFrame(index=range(1))
        graph, source = self._graph, self._graph.sources()
        n_paths = np.zeros(self.n_nodes)  # from each node to `node`
        n_paths[node] = 1
        first_edges = graph.first_edges_by_column()
        for column in reversed(range(stage)):
            edges = slice(first_edges[column], first_edges[column + 1])
            np.add.at(n_paths, source[edges], np.minimum(n_paths[graph.target[edges]], 1e300))
        if n_paths[0] > max_rows:
            raise ValueError(
                f"Node {node} has {n_paths[0]:.6g} pasts, more than max_rows={max_rows:,}. "
                "Raise max_rows, or read the node's incoming edges in `edges`."
            )
        # Grow all pasts from the root, a column at a time, along the edges that lead to `node`.
        ends, pasts = np.zeros(1, dtype=int), np.empty((1, 0), dtype=np.int32)
        for _ in range(stage):
            past, edge = graph.edges_from(ends)
            leads_there = n_paths[graph.target[edge]] > 0
            past, edge = past[leads_there], edge[leads_there]
            ends, pasts = graph.target[edge], np.column_stack([pasts[past], graph.symbol[edge]])
        columns = tuple(map(Alphabet.decode, self._encoder.alphabets, pasts.T))
        return Table(self.columns[:stage], columns, "pandas").to_user()

    def to_networkx(self) -> "networkx.MultiDiGraph":
        """Return the graph, with the columns of `nodes` and `edges` as attributes."""
        import networkx

        graph = networkx.MultiDiGraph()
        graph.add_nodes_from(self.nodes.to_dict("index").items())
        for edge in self.edges.to_dict("records"):
            graph.add_edge(edge.pop("source"), edge.pop("target"), **edge)
        return graph

    def to_dot(self) -> str:
        """Return the graph in Graphviz's DOT language, with symbols and counts on the edges."""
        lines = ["digraph apfa {", "  rankdir=LR;", "  node [shape=circle];"]
        edges = self.edges[["source", "target", "symbol", "count"]]
        for source, target, symbol, count in edges.itertuples(index=False):
            label = _quote(f"{'(missing)' if symbol is None else symbol} ({count:.10g})")
            width = 0.5 + 5 * count / self._graph.total[0]
            lines.append(f"  {source} -> {target} [label={label}, penwidth={width:.2f}];")
        return "\n".join([*lines, "}", ""])

    def _encode(self, X: Any) -> Ints:
        """An unknown label is not an error here: it just lies outside the automaton."""
        return replace(self._encoder, handle_unknown="smooth").encode(X).codes

    def _log_proba(self, codes: Ints) -> Floats:
        unknown = (codes == UNKNOWN).any(axis=1)
        return np.where(unknown, -np.inf, log_probabilities(self._graph, codes))

    def _warn_unless_counts_are_cases(self) -> None:
        if self._has_expected_counts:
            warn(
                "This automaton was fitted with missing cells, and its expected counts are tested "
                "as if they had been observed, so G² is too large. Refit it on the complete rows "
                "first, or refit both automata and compare their score_samples.",
                ApproximationWarning,
            )
        if self._design_effect is None:
            warn(
                "sample_weight is not whole, and this test takes it as counts of cases. If the "
                "weights are a survey's, fit with weight_type='survey'; if counts, with 'count'.",
                InputWarning,
            )
        elif self._design_effect != 1:
            warn(
                "G² is divided by the overall design effect of the weights, "
                f"{self._design_effect:.3g}. That is too little for nodes whose rows weigh more "
                "than others, and too much for those whose rows weigh less.",
                ApproximationWarning,
            )

    def _stage_of(self, name: str, node: int) -> int:
        check_number(name, node, 0, self.n_nodes - 1, integer=True)
        return int(self._graph.first_node.searchsorted(node, side="right")) - 1

    def _plan(self, u: int, v: int) -> Merge:
        stage_u, stage_v = self._stage_of("u", u), self._stage_of("v", v)
        if u == v or stage_u != stage_v:
            raise ValueError(
                f"u and v must be two different nodes of one stage; got node {u} at stage "
                f"{stage_u} and node {v} at stage {stage_v}. `nodes` lists the stages."
            )
        return plan_merge(self._graph, int(u), int(v))


def decode_cells(encoder: TableEncoder, columns: Ints, codes: Ints) -> Array:
    """The label of each code, in the alphabet of the matching one of `columns`."""
    labels = object_array([label for alphabet in encoder.alphabets for label in alphabet.labels])
    return labels[(encoder.sizes.cumsum() - encoder.sizes)[columns] + codes]


def design_effect(weights: Floats, weight_type: str | None) -> float | None:
    """Kish's Σw² / Σw for a survey: about how much its weights inflate G². It is 1 for counts.

    It is None for weights that are not whole and not declared, which are taken as counts.
    """
    if weight_type == "survey":
        return round(float(weights @ weights / weights.sum()), 12)
    return 1.0 if are_counts(weights, weight_type) else None


def find_automaton(model: Any, argument: str) -> Automaton:
    """The automaton of a fitted estimator, pipeline or search that was passed as `argument`."""
    model = unwrap_estimator(model)[0]
    if isinstance(model, BaseDensity):
        check_is_fitted(model)
    automaton = getattr(model, "automaton_", model)
    if not isinstance(automaton, Automaton):
        raise TypeError(
            f"{argument} must be an Automaton, a fitted APFADensity, or a Pipeline that ends in "
            f"one; got {type(model).__name__}."
        )
    return automaton


def _quote(text: str) -> str:
    """A DOT string that Graphviz shows as it is, without expanding escapes or entities."""
    for special, escaped in [("\\", "\\\\"), ('"', '\\"'), ("&", "&amp;"), ("\n", "\\n")]:
        text = text.replace(special, escaped)
    return f'"{text}"'
