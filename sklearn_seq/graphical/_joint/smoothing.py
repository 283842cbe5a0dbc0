"""The smoothed distribution of a fit, which scores new rows and stays within the model."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.special import xlogy

from sklearn_seq._utils.smoothing import leave_one_out_mass
from sklearn_seq._utils.types import Floats
from sklearn_seq.graphical._data import Cases
from sklearn_seq.graphical._discrete import NewtonTable, ScalingTree, quasi_independence
from sklearn_seq.graphical._joint.distribution import Distribution
from sklearn_seq.graphical._joint.fitting import JointFit
from sklearn_seq.graphical._joint.maximization import Counts
from sklearn_seq.graphical._sets import set_of


def smooth(
    fit: JointFit, smoothing: float | str, original: Cases | None
) -> tuple[Distribution, Floats]:
    """Return the distribution, and the mass that each discrete variable borrows.

    "auto" goes by the cells that were observed, in the `original` cases if these are a resample:
    copies, and cells that EM has filled in, would predict each other.
    """
    fitter, cases = fit.fitter, fit.fitter.cases
    is_as_fitted = smoothing != "auto" or not (original or cases.with_gaps)
    observed = fit.sums.counts if is_as_fitted else (original or cases).counts
    solver = None if fitter.is_closed else fitter.solver
    if solver and not any(block.is_tied for block in fitter.blocks):
        return _smooth_margins(fit, solver, smoothing, observed)
    tables, masses = [], np.zeros(len(cases.sizes))
    for family in fitter.families:
        share, shape = _share_observed(cases, family), [cases.sizes[v] for v in family]
        if solver:
            # Tied blocks can all but rule out a cell whatever the margins, so there the fitted
            # tables are smoothed, at the price of leaving the model a little.
            counts = seen = share * cases.total * solver.margin(family)
        else:
            counts, seen = share * fit.sums.counts(family), observed(family)
        table, masses[family[-1]] = _smooth_conditional(counts, seen, shape, smoothing)
        tables.append(table)
    network = replace(fit.distribution.network, tables=np.concatenate(tables))
    return replace(fit.distribution, network=network), masses


def _smooth_margins(
    fit: JointFit, solver: ScalingTree | NewtonTable, smoothing: float | str, observed: Counts
) -> tuple[Distribution, Floats]:
    """Refit to margins with cases from independence added, which keeps them consistent."""
    fitter, cases, terms = fit.fitter, fit.fitter.cases, fit.fitter.terms
    singles = [fit.sums.counts((v,)) * _share_observed(cases, [v]) for v in range(len(cases.sizes))]
    shares = [(counts + 1 / len(counts)) / (counts.sum() + 1) for counts in singles]
    if fitter.structure.zeros:
        network = quasi_independence(fitter.structure, shares)
        margins = [network.margin_of(network.margins, term) for term in terms]
    else:
        margins = [reduce(np.multiply.outer, [shares[v] for v in term]).ravel() for term in terms]
    base = np.concatenate(margins)
    if isinstance(smoothing, str):
        tables = [observed(term) for term in terms]
        totals = np.repeat([table.sum() for table in tables], [*map(len, tables)])
        smoothing = _choose_mass(np.concatenate(tables), totals, base)
    total = cases.total * np.mean([_share_observed(cases, term) for term in terms])
    targets = (total * fitter.targets(fit.sums.counts) + smoothing * base) / (total + smoothing)
    if not np.abs(solver.effects).max(initial=0) < 10:  # A start near the boundary is a poor one.
        solver.effects = np.zeros(len(solver.effects))
    solver.fit(targets, fitter.options.max_iter, fitter.options.tol)
    network = fitter.distribution(solver.margin).network
    return replace(fit.distribution, network=network), np.full(len(singles), float(smoothing))


def _smooth_conditional(
    counts: Floats, seen: Floats, shape: Sequence[int], smoothing: float | str
) -> tuple[Floats, float]:
    """Return P(child | parents) from the counts of a family, and the mass that it borrowed.

    The table borrows from that without the least informative parent, and so on down to the
    child's margin, which borrows from the uniform distribution. "auto" chooses each mass but the
    margin's, which is 1, by how well the simpler table predicts each case of `seen` without it.
    """
    counts = counts.reshape([size for size in shape[:-1] if size > 1] + [shape[-1]])
    child = counts.ndim - 1
    axes = [child, *sorted(range(child), key=lambda axis: _conditional_entropy(counts, axis))]
    levels, seen_levels = (
        _margins(x.reshape(counts.shape).transpose(axes)) for x in (counts, seen)
    )
    mass = 1.0 if isinstance(smoothing, str) else float(smoothing)
    estimate = left_out = np.array(1 / shape[-1])
    for level, table in zip(levels, seen_levels, strict=True):
        if isinstance(smoothing, str):
            one, totals, base = np.minimum(table, 1.0), table.sum(axis=0), left_out[..., None]
            if table.ndim > 1:
                mass = _choose_mass(*np.broadcast_arrays(table, totals, base))
            left_out = (table - one + mass * base) / (totals - one + mass)
        estimate = (level + mass * estimate[..., None]) / (level.sum(axis=0) + mass)
    return estimate.transpose(np.argsort(axes)).ravel(), mass


def _choose_mass(counts: Floats, totals: Floats, base: Floats) -> float:
    """Choose by leave-one-out how many cases from `base` to add to cells with these counts."""
    is_seen = counts > 0
    counts, totals, base = counts[is_seen], totals[is_seen], base[is_seen]
    one = np.minimum(counts, 1.0)
    return leave_one_out_mass(counts, counts - one, totals - one, base)


def _margins(counts: Floats) -> list[Floats]:
    """List the margins of the first axis, of the first two, and so on."""
    margins = [np.ascontiguousarray(counts)]
    while margins[-1].ndim > 1:
        margins.append(margins[-1].sum(axis=-1))
    return margins[::-1]


def _conditional_entropy(counts: Floats, axis: int) -> float:
    """Find the entropy of the last variable given that of `axis`, rounded so that ties hold."""
    before = math.prod(counts.shape[:axis])
    pair = np.einsum("ijkl->jl", counts.reshape(before, counts.shape[axis], -1, counts.shape[-1]))
    totals = pair.sum(axis=1)
    return round(float((xlogy(totals, totals).sum() - xlogy(pair, pair).sum()) / totals.sum()), 10)


def _share_observed(cases: Cases, variables: Sequence[int]) -> float:
    """Find the share of some variables' expected counts that rests on data, not on the model.

    That is the share of the rows that have them all. Rows that have only some of them tell a little
    too, so it is at least a tenth of the share that has the most often missing one.
    """
    rarest = min(cases.share_with(1 << v) for v in variables)
    return max(cases.share_with(set_of(variables)), rarest / 10, 1e-9)
