"""Maximum likelihood for one block of continuous variables, and the checks that it has one."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sklearn_seq._utils.limits import check_work
from sklearn_seq._utils.types import Array, Floats
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import ConvergenceWarning
from sklearn_seq.graphical._continuous.block import Block, Moments
from sklearn_seq.graphical._continuous.covariance_selection import adjacency, select_covariance
from sklearn_seq.graphical._continuous.mixed_newton import Statistics, maximize
from sklearn_seq.graphical._data import MIN_VARIANCE, Cases, find_collinear
from sklearn_seq.graphical._discrete import Projection, agreement, cell_codes
from sklearn_seq.graphical._limits import OutOfReachError, SolverOptions, check_cells
from sklearn_seq.graphical._sets import VariableSet, members, n_cells, set_of
from sklearn_seq.graphical._structure import Structure


class BlockFitter:
    """Fits the block of a structure that has this `boundary`, and keeps the latest `block`.

    The block is tied to the discrete variables if the model has no interaction of its whole
    boundary: its parameters then also shape their distribution.
    """

    def __init__(
        self, structure: Structure, boundary: VariableSet, cases: Cases, options: SolverOptions
    ) -> None:
        variables = boundary | structure.blocks[boundary]
        self.is_tied = not structure.has_term(boundary)
        self._model, self._cases = structure.select(variables), cases.select(variables)
        self._options, self._is_warm = options, False
        columns = tuple(cases.continuous_part(variables))
        shape = n_cells(boundary, structure.sizes), len(columns)
        if boundary:
            self._check_size("The table of means", shape[0] * shape[1])
        self.block = Block(columns, (*members(boundary),), np.zeros(shape), np.eye(len(columns)))

    def start_from(self, block: Block) -> None:
        """Start from a similar block without a boundary. Newton's method then beats regressions."""
        self.block, self._is_warm = block, True

    def fit(self, moments: Moments, probabilities: Floats) -> Floats:
        """Refit, where the cells of the boundary now have these `probabilities`.

        Returns the change that this makes in their logarithms.
        """
        block, shift, is_stalled = self.block, np.zeros(len(probabilities)), False
        if not self._is_warm and self._model.is_decomposable:
            self.block = Block(block.columns, block.boundary, *self._regress(moments))
            return shift
        covariance = moments.within()
        if find_collinear(covariance)[1]:  # That is a fault only within a clique, which is named.
            for clique in filter(self._cases.continuous_part, self._model.generators()):
                self._factor(moments, self._cases.continuous_part(clique), clique)
        if block.boundary:
            found = maximize(*self._statistics, moments, probabilities, block, self._options.tol)
            means, precision, shift, is_stalled = found or (block.means, None, shift, False)
        else:
            means = moments.means()
            precision = select_covariance(covariance, self._pattern, block.precision)
        if precision is None or precision.diagonal().max() > 1 / MIN_VARIANCE:
            raise OutOfReachError(
                f"Columns {self._names} are collinear, or have too few rows for this graph, so the "
                "likelihood has no maximum. Drop a column or an edge."
            )
        self.block = Block(block.columns, block.boundary, means, precision)
        if is_stalled:
            warn(
                f"Its neighbours leave one of the columns {self._names} next to no variance, and "
                "rounding has stopped the fit short of its maximum. The variances, the "
                "likelihood and any tests are wrong. Drop that column or an edge.",
                ConvergenceWarning,
            )
        return shift

    def _regress(self, moments: Moments) -> tuple[Floats, Floats]:
        """Regress each variable on its parents, with an intercept per cell of the discrete ones.

        Row y of `filters` takes the variables to the residual of y, scaled to variance 1.
        """
        n_discrete = len(self._model.sizes)
        filters, intercepts = np.zeros(moments.products.shape), np.empty(moments.sums.shape)
        for child, parents in (self._model.families or [])[n_discrete:]:
            columns = [*self._cases.continuous_part(parents), child - n_discrete]
            factor, means = self._factor(moments, columns, parents)
            filters[columns[-1], columns] = np.linalg.inv(factor)[-1]
            intercepts[:, columns[-1]] = means @ filters[columns[-1], columns]
        return np.linalg.solve(filters, intercepts.T).T, filters.T @ filters

    def _factor(
        self, moments: Moments, columns: Sequence[int], given: VariableSet
    ) -> tuple[Floats, Floats]:
        """Pool some columns to the cells of the discrete variables in `given`.

        Returns their checked Cholesky factor, and their pooled means for each cell of the boundary.
        """
        cases, given = self._cases, given & self._model.discrete
        cells = Projection.between(range(len(cases.sizes)), members(given), cases.sizes).cells()
        pooled = moments.pooled(cells, columns)
        n_means = 1 if cases.with_gaps else int(np.count_nonzero(pooled.counts))
        clique = given | set_of(columns) << len(cases.sizes)
        check_rows(cases, clique, len(cases.weights), n_means + len(columns))
        return cholesky(pooled.within(), columns, given, cases), pooled.means()[cells]

    @property
    def _names(self) -> str:
        return self._cases.list_names(self._model.continuous)

    def _check_size(self, what: str, cells: int) -> None:
        remedy = "Give these columns fewer discrete neighbours, or raise max_cells."
        check_cells(f"{what} of {self._names}", cells, self._options.max_cells, remedy)

    @cached_property
    def _pattern(self) -> Array:
        return adjacency(self._model)

    @cached_property
    def _statistics(self) -> tuple[Statistics, Array]:
        """The statistics of all cells of all terms, and their indicators.

        They are redundant, so that Newton's shortest steps leave an empty cell's own effect at 0.
        """
        sizes = self._model.sizes
        statistics = Statistics.of(
            self._model, lambda terms: np.vstack([cell_codes(members(t), sizes) for t in terms])
        )
        n = len(statistics.codes)
        check_work(
            7 * n**3,  # Each of Newton's steps solves for all coefficients.
            f"The part of the model around {self._names} is not decomposable and has {n:,} "
            "coefficients, so its fit",
            "Use a decomposable or a sparser model.",
        )
        self._check_size("The design matrix", len(self.block.means) * n)
        return statistics, agreement(statistics.codes, cell_codes(range(len(sizes)), sizes)).T


def check_rows(cases: Cases, clique: VariableSet, n_rows: int, needed: int) -> None:
    if n_rows < needed:
        raise OutOfReachError(
            f"Too few rows for the clique {cases.list_names(clique)}: it needs {needed} distinct "
            f"rows, and has {n_rows}. Give more rows or a sparser formula, or search forward."
        )


def cholesky(
    covariance: Floats, columns: Sequence[int], given: VariableSet, cases: Cases
) -> Floats:
    """Factor the covariance of some columns within the cells of `given`, or name those at fault."""
    factor, collinear = find_collinear(covariance)
    if not collinear:
        return factor
    names = cases.list_names(set_of(columns[k] for k in collinear) << len(cases.sizes))
    fault = f"Columns {names} are collinear" if collinear[1:] else f"Column {names} is constant"
    where = f" within the cells of {cases.list_names(given)}" if given else ""
    raise ValueError(
        f"{fault}{where}, so the likelihood has no maximum. Drop one of these columns, or keep "
        "them apart with formula or fixed_out."
    )
