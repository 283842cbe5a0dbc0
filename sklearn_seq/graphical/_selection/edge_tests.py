"""Tests for adding or deleting one edge of any kind of model."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

from sklearn_seq.graphical._chordal import components, stays_chordal
from sklearn_seq.graphical._data import Cases
from sklearn_seq.graphical._discrete import count_parameters
from sklearn_seq.graphical._joint import fit_model
from sklearn_seq.graphical._limits import SolverOptions
from sklearn_seq.graphical._selection.design_effects import design_effect
from sklearn_seq.graphical._selection.margin_tests import margin_test
from sklearn_seq.graphical._sets import VariableSet, members, set_of, union
from sklearn_seq.graphical._structure import Structure


@dataclass(frozen=True)
class EdgeTest:
    """The likelihood-ratio test between a model with an edge and the model without it.

    Attributes
    ----------
    statistic : float
        The difference in deviance. Under a survey's weights, it is divided by its design effect.
    df : int
        The degrees of freedom.
    pvalue : float
        From the χ² distribution.
    change : float
        The criterion after the addition or deletion, less that before. Below zero is better.
    host : tuple or None
        The clique in whose margin the test was made. None if two fits were compared, as they are
        whenever that clique has missing cells.

    See Also
    --------
    ci_test : The same kind of test, without a model.

    References
    ----------
    .. [1] Højsgaard, S. Graphical Interaction Models and the gRim package. Vignette of the R
       package gRim.

    Examples
    --------
    >>> from sklearn_seq import LogLinearModel
    >>> model = LogLinearModel(".^1").fit(["aa", "ab", "ba", "bb"], sample_weight=[9, 1, 1, 9])
    >>> test = model.test_add(0, 1)
    >>> round(test.statistic, 2), test.df, round(test.change, 2)
    (14.72, 1, -12.72)
    """

    statistic: float
    df: int
    pvalue: float
    change: float
    host: tuple[Hashable, ...] | None


class EdgeDeviance(NamedTuple):
    """An `EdgeTest` before any criterion has judged it, with its host as a set of variables."""

    statistic: float
    df: int
    host: VariableSet | None = None


class EdgeTester:
    """Tests edges on one set of cases, and remembers what it has worked out.

    An added edge brings no interaction above `max_order`. `converged` says whether all fits did.
    """

    def __init__(self, cases: Cases, options: SolverOptions, max_order: int | None = None) -> None:
        self.cases, self.options, self.max_order = cases, options, max_order
        self.converged = True
        self.design_effect = cache(partial(design_effect, cases))
        self._in_margin: dict[tuple[int, int, VariableSet], EdgeDeviance] = {}
        self._log_likelihoods: dict[tuple[VariableSet, Structure], float] = {}

    def host(self, structure: Structure, u: int, v: int) -> VariableSet | None:
        """Find the one clique with the edge, if the model is decomposable with and without it."""
        if not structure.is_decomposable or not stays_chordal(structure.starred_graph, u, v):
            return None
        host = structure.graph[u] & structure.graph[v] | set_of((u, v))
        return host if structure.has_edge(u, v) or self.allows(structure, host) else None

    def allows(self, structure: Structure, clique: VariableSet) -> bool:
        """Tell whether the interaction of a clique is within the highest order."""
        return self.max_order is None or structure.order_of(clique) <= self.max_order

    def in_margin(
        self, u: int, v: int, host: VariableSet, needs_spare_rows: bool = False
    ) -> EdgeDeviance:
        """Test the edge u < v in the margin of its clique, on the rows that have all of that."""
        if (u, v, host) not in self._in_margin:
            found = margin_test(self.cases, u, v, host & ~set_of((u, v)), needs_spare_rows)
            self._in_margin[u, v, host] = EdgeDeviance(*found, host)
        return self._in_margin[u, v, host]

    def test(
        self, structure: Structure, u: int, v: int, needs_spare_rows: bool = False
    ) -> EdgeDeviance:
        """Compare the model with that in which the edge u < v is added or deleted."""
        host = self.host(structure, u, v)
        if host is not None and not host & self.cases.with_gaps:
            return self.in_margin(u, v, host, needs_spare_rows)
        other = structure.toggled(u, v, self.max_order)
        gain, n_more = self._compare(structure, other, set_of((u, v)))
        sign = -1 if structure.has_edge(u, v) else 1
        effect = self.design_effect(u, v, structure.graph[u] & structure.graph[v])
        return EdgeDeviance(max(2 * sign * gain, 0.0) / effect, sign * n_more)

    def _compare(self, model: Structure, other: Structure, edge: VariableSet) -> tuple[float, int]:
        """Find the log-likelihood and the parameters that `other` has beyond those of `model`.

        Only the variables that bear on the edge are fitted. Those are the core of the larger model,
        and each part outside it that tells about the gaps of a neighbour inside.
        """
        large = model if model.has_edge(*members(edge)) else other
        core = large.core(edge)
        gappy = core & self.cases.with_gaps
        if gappy:
            near_gaps = union(large.graph[v] for v in members(gappy))
            core |= union(
                p for p in components(large.graph, large.variables ^ core) if p & near_gaps
            )
        model, other = model.select(core), other.select(core)
        gain = self._log_likelihood(core, other) - self._log_likelihood(core, model)
        return gain, count_parameters(other) - count_parameters(model)

    def _log_likelihood(self, variables: VariableSet, structure: Structure) -> float:
        if (variables, structure) not in self._log_likelihoods:
            options = self.options._replace(optimizer="auto")
            fit = fit_model(structure, self.cases.select(variables), options)
            self.converged &= fit.outcome.converged
            self._log_likelihoods[variables, structure] = fit.log_likelihood
        return self._log_likelihoods[variables, structure]
