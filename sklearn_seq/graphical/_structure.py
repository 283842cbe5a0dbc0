"""Hierarchical models: which interactions there are, whatever the data."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations, islice

from sklearn_seq.graphical import _chordal as chordal
from sklearn_seq.graphical._sets import (
    Edge,
    VariableSet,
    first,
    is_subset,
    maximal,
    members,
    n_cells,
    renumber,
    set_of,
    union,
)

_MAX_CLIQUES_LISTED = 2000
"""A graph can have exponentially many cliques. Beyond these, a formula lists the other edges."""

Zeros = tuple[tuple[VariableSet, tuple[int, ...]], ...]
"""Sets of variables, each with the cells of its table that cannot occur."""


@dataclass(frozen=True)
class Structure:
    """A hierarchical model of discrete variables with `sizes` labels, and continuous ones.

    `terms` are the maximal interactions with at most one continuous variable. Two continuous
    variables interact if they are neighbours in `graph`, and never together with a third
    variable. So a Gaussian model needs no list of its cliques, which could be very long.

    Structural `zeros` tie their variables together without an edge, so a model that has any
    does not count as decomposable.
    """

    sizes: tuple[int, ...]
    graph: tuple[VariableSet, ...]
    terms: tuple[VariableSet, ...]
    zeros: Zeros = ()

    @classmethod
    def from_generators(
        cls, generators: Iterable[VariableSet], sizes: Sequence[int], n_variables: int
    ) -> "Structure":
        """Build the model of all main effects, and all interactions within these sets."""
        generators = [*generators, *(1 << v for v in range(n_variables))]
        discrete = first(len(sizes))
        terms = [g & discrete for g in generators]
        terms += [g & discrete | 1 << y for g in generators for y in members(g & ~discrete)]
        return cls(tuple(sizes), tuple(chordal.graph_of(n_variables, generators)), maximal(terms))

    @property
    def variables(self) -> VariableSet:
        return first(len(self.graph))

    @property
    def discrete(self) -> VariableSet:
        return first(len(self.sizes))

    @property
    def continuous(self) -> VariableSet:
        return self.variables ^ self.discrete

    @property
    def constrained(self) -> VariableSet:
        """The variables that structural zeros involve."""
        return union(variables for variables, _ in self.zeros)

    @cached_property
    def discrete_terms(self) -> tuple[VariableSet, ...]:
        """The maximal interactions of the discrete variables alone."""
        return maximal(term & self.discrete for term in self.terms)

    @cached_property
    def terms_with(self) -> list[list[VariableSet]]:
        """For each variable, the terms that hold it."""
        found: list[list[VariableSet]] = [[] for _ in self.graph]
        for term in self.terms:
            for v in members(term):
                found[v].append(term)
        return found

    def edges(self) -> list[Edge]:
        return [(u, v) for u, near in enumerate(self.graph) for v in members(near & ~first(u))]

    def has_edge(self, u: int, v: int) -> bool:
        return bool(self.graph[u] >> v & 1)

    def has_term(self, term: VariableSet) -> bool:
        return not term or any(term & t == term for t in self.terms_with[term.bit_length() - 1])

    def order_of(self, clique: VariableSet) -> int:
        """Find the highest order that an interaction within a clique can have."""
        n_continuous = (clique >> len(self.sizes)).bit_count()
        return max((clique & self.discrete).bit_count() + bool(n_continuous), min(n_continuous, 2))

    def is_saturated_on(self, variables: VariableSet) -> bool:
        """Tell whether the model has all the interactions that these variables can have."""
        discrete = variables & self.discrete
        return (
            chordal.is_complete(self.graph, variables)
            and self.has_term(discrete)
            and all(self.has_term(discrete | 1 << y) for y in members(variables ^ discrete))
        )

    @cached_property
    def starred_graph(self) -> chordal.Graph:
        """The graph with a last vertex, the star, that is adjacent to all discrete ones.

        This is chordal just if the graph is decomposable: chordal, and without a chordless path
        between two non-adjacent discrete vertices through continuous ones (Leimer's criterion).
        """
        star, n = 1 << len(self.graph), len(self.sizes)
        return [*(near | star for near in self.graph[:n]), *self.graph[n:], self.discrete]

    @cached_property
    def families(self) -> list[chordal.VertexFamily] | None:
        """A perfect order with the discrete variables first; None if not decomposable."""
        ordered = chordal.perfect_order(self.starred_graph, start=len(self.graph))
        if ordered is None or self.zeros:
            return None
        families = [chordal.VertexFamily(v, parents & self.variables) for v, parents in ordered[1:]]
        if not all(self.has_term(parents & self.discrete | 1 << v) for v, parents in families):
            return None
        return sorted(families, key=lambda family: family.child >= len(self.sizes))

    @cached_property
    def discrete_families(self) -> list[chordal.VertexFamily]:
        """A perfect order of a chordal graph on which the discrete variables' margin factorizes."""
        if self.sizes and self.families is not None:
            return self.families[: len(self.sizes)]
        joined = [*self.discrete_terms, *self.blocks, *dict(self.zeros)]
        return chordal.triangulate(chordal.graph_of(len(self.sizes), joined), self.sizes)

    @property
    def is_decomposable(self) -> bool:
        return self.families is not None

    @property
    def is_graphical(self) -> bool:
        if self.is_decomposable or not self.sizes:
            return True
        return all(map(self.is_saturated_on, self._cliques()))

    def _cliques(self) -> Iterator[VariableSet]:
        import networkx

        return map(set_of, networkx.find_cliques(networkx.Graph(self.edges())))

    @cached_property
    def blocks(self) -> dict[VariableSet, VariableSet]:
        """Groups of continuous variables that are independent given the discrete ones.

        The key of each is its boundary: the discrete variables on which its means depend.
        """
        blocks: dict[VariableSet, VariableSet] = {}
        for part in chordal.components(self.graph, self.continuous):
            boundary = union(self.graph[y] for y in members(part)) & self.discrete
            blocks[boundary] = blocks.get(boundary, 0) | part
        return blocks

    @cached_property
    def dimension(self) -> int:
        """The number of free parameters, if no cell were ruled out."""
        continuous = members(self.continuous)
        n_in_table = count_effects(self.discrete_terms, self.sizes) - 1
        n_in_means = sum(
            count_effects([t ^ 1 << y for t in self.terms_with[y]], self.sizes) for y in continuous
        )
        n_edges = sum((self.graph[y] >> len(self.sizes)).bit_count() for y in continuous) // 2
        return n_in_table + n_in_means + len(continuous) + n_edges

    def generators(self) -> tuple[VariableSet, ...]:
        """List few sets that generate the model. If it is graphical, they are its cliques."""
        if self.families is not None:
            return maximal(family.variables for family in self.families)
        if not self.continuous:
            return self.terms
        cliques = filter(self.is_saturated_on, islice(self._cliques(), _MAX_CLIQUES_LISTED))
        return maximal([*cliques, *self.terms, *map(set_of, self.edges())])

    def with_terms(self, generators: Iterable[VariableSet]) -> "Structure":
        new = Structure.from_generators(generators, self.sizes, len(self.graph))
        graph = tuple(a | b for a, b in zip(self.graph, new.graph, strict=True))
        return replace(self, graph=graph, terms=maximal(self.terms + new.terms))

    def independence(self) -> "Structure":
        """Return the model of the same variables and zeros without any interaction."""
        return replace(Structure.from_generators([], self.sizes, len(self.graph)), zeros=self.zeros)

    def triangulated(self) -> "Structure":
        """Return a model that contains this one, and is decomposable but for any zeros."""
        families = self.families or chordal.triangulate(self.graph, self.sizes)
        return self.with_terms(family.variables for family in families)

    def without_term(self, term: VariableSet) -> "Structure":
        """Drop an interaction of two or more variables, and all that contain it."""
        graph, terms = self.graph, self.terms
        if term.bit_count() == 2 and self.has_edge(*members(term)):
            graph = chordal.toggle(graph, *members(term))
        dropped = {t for t in terms if term & t == term}
        if dropped:
            remains = [t ^ 1 << v for t in dropped for v in members(term)]
            terms = maximal([*set(terms) - dropped, *remains])
        return Structure(self.sizes, graph, terms, self.zeros)

    def with_edge(self, u: int, v: int, max_order: int | None = None) -> "Structure":
        """Return the largest model that gives this one when the edge is dropped."""
        if self.has_edge(u, v):
            return self
        edge, terms = set_of((u, v)), self.terms
        if edge & self.discrete:
            # The edge interacts with each set that interacts with both of its ends.
            shared = maximal(a & b for a in self.terms_with[u] for b in self.terms_with[v])
            if max_order is not None:
                shared = tuple(
                    set_of(part)
                    for s in shared
                    for part in combinations(members(s), max(0, min(s.bit_count(), max_order - 2)))
                )
            terms = maximal([*terms, edge, *(s | edge for s in shared)])
        return Structure(self.sizes, chordal.toggle(self.graph, u, v), terms, self.zeros)

    def toggled(self, u: int, v: int, max_order: int | None = None) -> "Structure":
        """Return the model with an edge deleted or, if it is absent, added."""
        if self.has_edge(u, v):
            return self.without_term(set_of((u, v)))
        return self.with_edge(u, v, max_order)

    def select(self, variables: VariableSet) -> "Structure":
        """Keep the interactions among some of the variables, and number these anew."""
        if variables == self.variables:
            return self
        kept = members(variables)
        return Structure(
            tuple(self.sizes[v] for v in members(variables & self.discrete)),
            tuple(renumber(self.graph[v], kept) for v in kept),
            maximal(renumber(term, kept) for term in {t & variables for t in self.terms}),
            tuple((renumber(z, kept), cells) for z, cells in self.zeros if is_subset(z, variables)),
        )

    def core(self, edge: VariableSet) -> VariableSet:
        """Find a set of variables onto which the model collapses, with and without the edge.

        A variable can be taken out if the model is saturated on it and its neighbours: its
        distribution given them is then estimated on its own, and cancels in the test of the edge.
        A discrete variable with a continuous neighbour stays, since leaving it out would turn a
        normal distribution into a mixture.
        """
        needed = edge | self.constrained
        core = chordal.reachable(self.graph, needed, self.variables)
        waiting = core ^ needed
        while waiting:
            v = waiting.bit_length() - 1
            waiting ^= 1 << v
            near = self.graph[v] & core
            is_response = v >= len(self.sizes) or is_subset(near, self.discrete)
            if is_response and not is_subset(edge, near) and self.is_saturated_on(near | 1 << v):
                core ^= 1 << v
                waiting |= near & ~needed
        return core


def count_effects(
    terms: Sequence[VariableSet],
    sizes: Sequence[int],
    constrained: VariableSet = 0,
    rank: Callable[[frozenset[VariableSet]], int] = lambda _: 1,
) -> int:
    """Find the dimension of the sums of functions of these terms, the constant included.

    The effects are too many to list, so each is counted at its highest free variable v: there are
    sizes[v] − 1 for each effect of the lower variables that share a term with v. Not all cells of
    the `constrained` variables occur, so `rank` must give the dimension of any terms of those.
    """
    if len(terms) < 2 and not constrained:
        return n_cells(union(terms), sizes)

    @cache
    def count(sets: frozenset[VariableSet]) -> int:
        n_constrained = rank(frozenset(term & constrained for term in sets))
        free = union(sets) & ~constrained
        if not free or union(sets) in sets:
            return n_constrained * n_cells(free, sizes)
        below: dict[int, set[VariableSet]] = {v: set() for v in members(free)}
        for term in sets:
            for v in members(term & free):
                below[v].add(term & (first(v) | constrained))
        return n_constrained + sum(
            (sizes[v] - 1) * count(frozenset(lower)) for v, lower in below.items() if sizes[v] > 1
        )

    return count(frozenset(terms))
