"""The interaction coefficients of a log-linear model, and its rank when cells are empty."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from sklearn_seq._core.types import Floats
from sklearn_seq.graphical._network import Network
from sklearn_seq.graphical._query import cell_codes
from sklearn_seq.graphical._sets import members, n_cells, set_of
from sklearn_seq.graphical._structure import Structure
from sklearn_seq.graphical._tables import Projection, log

_MAX_RANK_WORK = 2**28


def effects(network: Network, structure: Structure, coding: str) -> dict[tuple[int, ...], Floats]:
    """Expand log P into a table per interaction; the empty interaction is the constant.

    Under "reference" coding a table leaves out the first level of each variable, where it is
    zero. Under "sum" coding it has all levels, and sums to zero along each axis.
    """
    sizes = network.sizes
    found: dict[tuple[int, ...], Floats] = {}
    for family, table in zip(network.families, network.split(network.tables), strict=True):
        varying = [v for v in family if sizes[v] > 1]
        table = log(table).reshape([sizes[v] for v in varying]).transpose(np.argsort(varying))
        varying.sort()
        with np.errstate(invalid="ignore"):
            for axis in range(table.ndim):  # Position 0 gets the baseline, the rest departures.
                levels = np.moveaxis(table, axis, 0)
                base = levels[:1] if coding == "reference" else levels.mean(axis=0, keepdims=True)
                table = np.moveaxis(np.concatenate([base, levels[1:] - base]), 0, axis)
            for term in _subterms(varying, structure):
                part = table[tuple(slice(1, None) if v in term else 0 for v in varying)]
                found[term] = found.get(term, 0.0) + part
    if coding == "sum":
        found = {term: _with_first_levels(table) for term, table in found.items()}
    return dict(sorted(found.items(), key=lambda item: (len(item[0]), item[0])))


def rank_on_support(network: Network, structure: Structure) -> int | None:
    """The dimension of a model on the cells of non-zero probability; None if too costly."""
    if network.tables.all():
        return structure.dimension
    sizes, everything = network.sizes, range(len(network.sizes))
    size, widths = n_cells(structure.discrete, sizes), [n_cells(t, sizes) for t in structure.terms]
    if size * sum(widths) * max(sum(widths), 64) > _MAX_RANK_WORK:
        return None
    possible = np.isfinite(network.infer(cell_codes(everything, sizes, np.arange(size))).log_proba)
    design = [
        Projection.between(everything, members(term), sizes).cells()[possible, None]
        == np.arange(width)
        for term, width in zip(structure.terms, widths, strict=True)
    ]
    return int(np.linalg.matrix_rank(np.hstack(design, dtype=np.float64))) - 1


def _subterms(variables: Sequence[int], structure: Structure) -> set[tuple[int, ...]]:
    """The interactions of the model that lie within a set of variables."""
    parts = map(members, {term & set_of(variables) for term in structure.terms})
    return {term for part in parts for n in range(len(part) + 1) for term in combinations(part, n)}


def _with_first_levels(table: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        for axis in range(np.ndim(table)):
            table = np.concatenate([-table.sum(axis=axis, keepdims=True), table], axis=axis)
    return table
