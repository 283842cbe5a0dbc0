"""Listing and testing the edges of a fitted model, in the user's names."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._utils.checks import check_flag
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import EstimationWarning
from sklearn_seq.graphical import _caveats as caveats
from sklearn_seq.graphical._data import Cases, MixedEncoder
from sklearn_seq.graphical._formula import read_edges, write_formula
from sklearn_seq.graphical._limits import OUT_OF_REACH
from sklearn_seq.graphical._selection import (
    TIE,
    EdgeCriterion,
    EdgeStep,
    EdgeTest,
    EdgeTester,
    p_value,
    warn_if_cells_have_few_rows,
)
from sklearn_seq.graphical._sets import Edge, members, set_of
from sklearn_seq.graphical._structure import Structure

_TEST_COLUMNS = ["u", "v", "statistic", "df", "pvalue", "change"]
# A mixture refits hundreds of times, and building a frame takes as long as a small fit.
_NO_PATH = pd.DataFrame(columns=["action", "u", "v", "change", "statistic", "df", "pvalue"]).astype(
    {"action": str, "change": float, "statistic": float, "df": np.int64, "pvalue": float}
)


@dataclass(frozen=True)
class Neighbourhood:
    """The models that differ from a fitted one by one edge, added or deleted."""

    structure: Structure
    encoder: MixedEncoder
    tester: EdgeTester
    criterion: EdgeCriterion

    def list_edges(self, adding: bool, decomposable: bool) -> list[Edge]:
        """List the edges that can be added, or deleted, in the order of the user's columns."""
        check_flag("decomposable", decomposable)
        structure, tester = self.structure, self.tester
        pairs = combinations(range(len(structure.graph)), 2)
        edges = [e for e in pairs if not structure.has_edge(*e)] if adding else structure.edges()
        if decomposable and structure.is_decomposable:
            edges = [edge for edge in edges if tester.host(structure, *edge) is not None]
        elif decomposable:
            edges = [e for e in edges if structure.toggled(*e, tester.max_order).is_decomposable]
        return sorted(edges, key=lambda edge: sorted(self.encoder.positions[v] for v in edge))

    def test_one(self, u: Hashable, v: Hashable, adding: bool) -> EdgeTest:
        [edge] = self._read_edges([[u, v]], adding, "The edge")
        test = self.tester.test(self.structure, *edge)
        statistic, df, host = test
        self._warn_of_doubts([EdgeStep(edge, adding, test)], "A fit for the test")
        change = float(self.criterion.change(adding, statistic, df))
        clique = None if host is None else self.encoder.named(members(host))
        return EdgeTest(statistic, df, float(p_value(statistic, df)), change, clique)

    def test_many(
        self, edges: Any, adding: bool, decomposable: bool, headlong: bool
    ) -> pd.DataFrame:
        """Test the `edges` that a user names, or all that are open, and warn of those left out."""
        check_flag("headlong", headlong)
        candidates = self.list_edges(adding, decomposable)
        if edges is not None:
            eligible = set(candidates)
            candidates = [e for e in self._read_edges(edges, adding, "edges") if e in eligible]
        steps = []
        untested: dict[Edge, ValueError] = {}
        for edge in candidates:
            try:
                test = self.tester.test(self.structure, *edge)
            except OUT_OF_REACH as error:
                untested[edge] = error
                continue
            steps.append(EdgeStep(edge, adding, test))
            if headlong and self.criterion.cost(adding, test.statistic, test.df) < -TIE:
                break
        self._warn_of_doubts(steps, "Some fits for the tests")
        if untested:
            warn(
                f"The table leaves out {caveats.list_sets(self.encoder, untested)}, which could "
                f"not be tested. {next(iter(untested.values()))}",
                EstimationWarning,
            )
        return _tabulate(steps, self.encoder, self.criterion)[_TEST_COLUMNS]

    def _read_edges(self, edges: Any, adding: bool, argument: str) -> list[Edge]:
        """Read a user's edges, and refuse any that is already where it is to go."""
        found = read_edges(edges, self.encoder.finder, argument)
        for edge in found:
            if self.structure.has_edge(*edge) == adding:
                place, action = ("already in", "deleted") if adding else ("not in", "added")
                raise ValueError(
                    f"The edge {write_formula([self.encoder.named(edge)])} is {place} the model, "
                    f"so it can only be {action}."
                )
        return found

    def _warn_of_doubts(self, steps: Sequence[EdgeStep], fits: str) -> None:
        tester, cases = self.tester, self.tester.cases
        caveats.warn_unless_converged(tester.converged, fits, tester.options.max_iter)
        caveats.warn_if_never_together([step.edge for step in steps], cases, self.encoder)
        caveats.warn_if_weights_undeclared(cases)
        _warn_if_tables_are_sparse(steps, self.structure, cases)


def tabulate_path(
    path: Sequence[EdgeStep],
    structure: Structure,
    cases: Cases,
    encoder: MixedEncoder,
    criterion: EdgeCriterion,
) -> pd.DataFrame:
    """Lay out the steps of a search as `selection_path_` shows them."""
    if not path:
        return _NO_PATH.copy()
    if criterion.significance is not None:
        _warn_if_tables_are_sparse(path, structure, cases)
    return _tabulate(path, encoder, criterion)


def _warn_if_tables_are_sparse(
    steps: Sequence[EdgeStep], structure: Structure, cases: Cases
) -> None:
    """Warn if the χ² law may not hold for some of these tests."""
    table_dfs = [step.test.df for step in steps if max(step.edge) < len(cases.sizes)]
    caveats.warn_if_sparse(cases.total, max(table_dfs, default=0))
    for (u, v), _, test in steps:
        given = test.host or structure.graph[u] & structure.graph[v]
        if warn_if_cells_have_few_rows(cases, u, v, given & ~set_of((u, v))):
            break  # One warning will do.


def _tabulate(
    steps: Sequence[EdgeStep], encoder: MixedEncoder, criterion: EdgeCriterion
) -> pd.DataFrame:
    """Lay out steps or tests, a row for each."""
    ends = [encoder.named(step.edge) for step in steps]
    adding = np.array([step.adding for step in steps], dtype=bool)
    statistic = np.array([step.test.statistic for step in steps], dtype=np.float64)
    df = np.array([step.test.df for step in steps], dtype=np.int64)
    return pd.DataFrame(
        {
            "action": np.where(adding, "add", "delete"),
            "u": pd.Series([u for u, _ in ends], dtype=object),
            "v": pd.Series([v for _, v in ends], dtype=object),
            "change": criterion.change(adding, statistic, df),
            "statistic": statistic,
            "df": df,
            "pvalue": p_value(statistic, df),
        }
    )
