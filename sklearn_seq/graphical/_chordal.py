"""Chordal graphs, held as the set of neighbours of each vertex.

A graph is chordal if each cycle of four or more vertices has a shortcut. Its vertices then have a
perfect order, in which the earlier neighbours of each vertex, its parents, are all adjacent.

A search asks thousands of times whether a graph stays chordal. On sets of bits that takes
microseconds, which is why networkx is not used here.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sklearn_seq.graphical._sets import VariableSet, first, members, n_cells, set_of, union

Graph = Sequence[VariableSet]


class VertexFamily(NamedTuple):
    """A vertex and its parents, which are its neighbours that come earlier in some order."""

    child: int
    parents: VariableSet

    @property
    def variables(self) -> VariableSet:
        return self.parents | 1 << self.child


class CliqueTree(NamedTuple):
    """A junction tree. Each clique but the first hangs from the earlier one named in `above`."""

    cliques: list[VariableSet]
    above: list[int]


def graph_of(n_vertices: int, complete_sets: Iterable[VariableSet]) -> list[VariableSet]:
    """Build the graph in which two vertices are adjacent if they share one of the sets."""
    graph = [0] * n_vertices
    for variables in complete_sets:
        for v in members(variables):
            graph[v] |= variables ^ 1 << v
    return graph


def toggle(graph: Graph, u: int, v: int) -> tuple[VariableSet, ...]:
    """Copy the graph with an edge deleted or, if it is absent, added."""
    changed = list(graph)
    changed[u] ^= 1 << v
    changed[v] ^= 1 << u
    return tuple(changed)


def is_complete(graph: Graph, variables: VariableSet) -> bool:
    """Tell whether all vertices of a set are adjacent to each other."""
    return all(variables & ~graph[v] == 1 << v for v in members(variables))


def shared_neighbours(graph: Graph, variables: VariableSet) -> VariableSet:
    """Find the vertices that are adjacent to all of a set."""
    shared = first(len(graph))
    for v in members(variables):
        shared &= graph[v]
    return shared


def reachable(graph: Graph, start: VariableSet, allowed: VariableSet) -> VariableSet:
    """Find all that can be reached from `start` through `allowed`, including `start`."""
    reached = frontier = start
    while frontier:
        frontier = union(graph[v] for v in members(frontier)) & allowed & ~reached
        reached |= frontier
    return reached


def components(graph: Graph, variables: VariableSet) -> list[VariableSet]:
    """Divide the subgraph on `variables` into its connected parts."""
    parts = []
    while variables:
        lowest = variables & -variables
        parts.append(reachable(graph, lowest, variables))
        variables ^= parts[-1]
    return parts


def stays_chordal(graph: Graph, u: int, v: int) -> bool:
    """Tell whether a chordal graph remains so if the edge is deleted or, if absent, added."""
    shared = graph[u] & graph[v]
    if graph[u] >> v & 1:
        return is_complete(graph, shared)
    # The shared neighbours must separate u from v. A shortest path around them would close a
    # cycle with each of them, so all its vertices would be adjacent to all of them.
    return not reachable(graph, 1 << u, shared_neighbours(graph, shared)) >> v & 1


def perfect_order(graph: Graph, start: int = 0) -> list[VertexFamily] | None:
    """Order the vertices so that all parents are complete, or return None if that is impossible.

    This is maximum cardinality search from the vertex `start`: the next vertex is always the lowest
    of those with the most ordered neighbours.
    """
    waiting = [first(len(graph))] + [0] * len(graph)  # by their number of ordered neighbours
    n_parents = [0] * len(graph)
    last_parent = [0] * len(graph)
    families: list[VertexFamily] = []
    ordered = most = 0
    for _ in graph:
        while not waiting[most]:
            most -= 1
        v = (waiting[most] & -waiting[most]).bit_length() - 1 if families else start
        parents = graph[v] & ordered
        # The parents are complete just if all are adjacent to the one that was ordered last.
        if parents & ~graph[last_parent[v]] & ~(1 << last_parent[v]):
            return None
        families.append(VertexFamily(v, parents))
        waiting[most] ^= 1 << v
        ordered |= 1 << v
        for w in members(graph[v] & ~ordered):
            waiting[n_parents[w]] ^= 1 << w
            n_parents[w] += 1
            waiting[n_parents[w]] |= 1 << w
            last_parent[w] = v
        most += 1
    return families


def triangulate(graph: Graph, sizes: Sequence[int]) -> list[VertexFamily]:
    """Find a perfect order of the graph, or of a chordal one that contains it and has small tables.

    Vertices are eliminated one by one, and their neighbours joined. The one that needs the fewest
    new edges, and then has the smallest table, goes first. But continuous vertices go before all
    discrete ones, so that the result is decomposable as a mixed graph too.
    """
    families = perfect_order(graph) if len(graph) == len(sizes) else None
    if families is not None:
        return families
    graph = list(graph)

    def cost(v: int) -> tuple[int, ...]:
        unjoined = sum((graph[v] & ~graph[w]).bit_count() - 1 for w in members(graph[v]))
        return v < len(sizes), unjoined, n_cells(graph[v] | 1 << v, sizes), v

    costs = {v: cost(v) for v in range(len(graph))}
    eliminated = []
    while costs:
        v = min(costs.values())[-1]
        # No table of so many variables can be built, so the rest may as well be one clique.
        if v < len(sizes) and graph[v].bit_count() > 64:
            break
        del costs[v]
        eliminated.append(VertexFamily(v, graph[v]))
        for w in members(graph[v]):
            graph[w] = (graph[w] | graph[v]) & ~set_of((v, w))
        costs.update((w, cost(w)) for w in members(graph[v]))
    rest = set_of(costs)
    return [VertexFamily(v, rest & first(v)) for v in members(rest)] + eliminated[::-1]


def clique_tree(families: Iterable[VertexFamily]) -> CliqueTree:
    """Merge families that are in a perfect order into the maximal cliques."""
    tree = CliqueTree([], [])
    clique_of: dict[int, int] = {}  # the first clique that holds each vertex
    for family in families:
        k = max((clique_of[v] for v in members(family.parents)), default=0)
        if tree.cliques and tree.cliques[k] == family.parents:
            tree.cliques[k] = family.variables
        else:
            tree.above.append(k)
            k = len(tree.cliques)
            tree.cliques.append(family.variables)
        clique_of[family.child] = k
    return tree
