"""The cells that structural zeros leave possible, and the dimension of a model on them."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from functools import lru_cache

import numpy as np

from sklearn_seq._utils.types import Floats
from sklearn_seq.graphical._chordal import clique_tree
from sklearn_seq.graphical._discrete.information import rank_on_support
from sklearn_seq.graphical._discrete.network import Network
from sklearn_seq.graphical._discrete.scaling import ScalingTree
from sklearn_seq.graphical._sets import VariableSet, members, n_cells, renumber
from sklearn_seq.graphical._structure import Structure, count_effects


def quasi_independence(structure: Structure, shares: Sequence[Floats] = ()) -> Network:
    """Return the product of these margins, or of even ones, on the possible cells.

    The network has the families that a fit of the structure has.
    """
    families = [(*members(parents), child) for child, parents in structure.discrete_families]
    tree = _independent_tree(structure, shares)
    return Network.from_counts(structure.sizes, families, map(tree.margin, families))


def count_parameters(structure: Structure) -> int:
    """Find the dimension of a model, less the parameters that its structural zeros make void."""
    if not structure.zeros:
        return structure.dimension
    constrained = members(structure.constrained)
    bare = structure.select(structure.constrained).independence()

    def rank(terms: frozenset[VariableSet]) -> int:
        return _rank(bare, frozenset(renumber(term, constrained) for term in terms))

    return count_effects(structure.terms, structure.sizes, structure.constrained, rank) - 1


def residual_df(structure: Structure) -> int:
    """Count the parameters that the saturated model has beyond those of this one.

    The cells that structural zeros leave are counted exactly up to 10¹², and beyond to 12 digits.
    """
    cells = n_cells(structure.discrete ^ structure.constrained, structure.sizes)
    if structure.zeros:
        log_count = _independent_tree(structure.select(structure.constrained)).log_total
        cells *= round(Decimal(log_count).exp())
    q = structure.continuous.bit_count()
    return cells - 1 + cells * q + q * (q + 1) // 2 - count_parameters(structure)


def _independent_tree(structure: Structure, shares: Sequence[Floats] = ()) -> ScalingTree:
    """Build the junction tree of a structure, but with main effects as its only terms."""
    singles = tuple(1 << v for v in range(len(structure.sizes)))
    tree = ScalingTree(clique_tree(structure.discrete_families), replace(structure, terms=singles))
    if shares:
        tree.effects = np.log(np.concatenate(shares))
    tree.calibrate()
    return tree


@lru_cache(maxsize=1024)
def _rank(bare: Structure, terms: frozenset[VariableSet]) -> int:
    """Find the dimension of the sums of functions of some terms, on the possible cells."""
    model = bare.with_terms(terms)
    maximal_terms = tuple(term for term in model.terms if term in terms)
    if not maximal_terms:
        return 1
    if len(maximal_terms) == 1:  # It has a function for each of its possible cells.
        return int(np.count_nonzero(_independent_tree(model).margin(members(maximal_terms[0]))))
    return 1 + rank_on_support(quasi_independence(model), replace(model, terms=maximal_terms))
