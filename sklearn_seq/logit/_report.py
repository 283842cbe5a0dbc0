"""The coefficients as users read them: in their units, and against the first label and level."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_seq._regression import coefficient_frame, level_name
from sklearn_seq._sequences import SequenceEncoder
from sklearn_seq._utils.types import Array
from sklearn_seq.logit._model import LogitModel
from sklearn_seq.logit._terms import COVARIATE, INTERCEPT, START, Terms

_NAMES = {
    INTERCEPT: "intercept",
    "duration": "log duration | lag 1 = {label}",
    "changes": "log(1 + changes)",
    "exposure": "log(1 + steps in {label})",
    "ever": "ever in {label}",
    "share": "share of the past",
    "trend": "trend | lag 1 = {label}",
    "trend squared": "trend² | lag 1 = {label}",
}
_Identity = tuple[str, int, int]  # The kind, number and label of a feature.


class Names(NamedTuple):
    """The user's words: the `labels`, the covariates' `columns`, and the `positions` if named."""

    labels: Sequence[Any]
    columns: Sequence[Hashable]
    positions: Sequence[Hashable]

    @classmethod
    def of(cls, encoder: SequenceEncoder, homogeneous: bool) -> "Names":
        columns = [covariate.name for covariate in encoder.numeric]
        for covariate in encoder.covariates:
            columns += [level_name(covariate.name, label) for label in covariate.alphabet.labels]
        is_named = encoder.form == "table" and encoder.container != "array" and not homogeneous
        return cls(encoder.alphabet.labels, columns, encoder.steps if is_named else ())

    def position(self, number: int) -> Hashable:
        return self.positions[number] if self.positions else number


def reported_coefficients(
    model: LogitModel, names: Names
) -> tuple[pd.DataFrame, sparse.csr_array, list[str]]:
    """The table of estimates, the matrix that gives them from θ, and the kind of each term."""
    terms = model.terms
    lines: list[tuple[Any, ...]] = []  # The term, label, kind and equation of each estimate.
    matrices = [sparse.csr_array((0, terms.equations[terms.first_counted].parameters.start))]
    for e in range(terms.first_counted, len(terms.equations)):
        equation, recoded = terms.equations[e], _recode(terms, e)
        labels = [names.labels[k] for k in equation.outcomes[1:]]
        entries = [
            (value, i, f) for i, row in enumerate(recoded.values()) for f, value in row.items()
        ]
        values, *index = zip(*entries, strict=True)
        recoding = sparse.csr_array((values, tuple(index)), (len(recoded), len(equation.features)))
        parts = [sparse.kron(recoding, sparse.identity(len(labels))) @ equation.expansion]
        for identity in recoded:
            lines += [(_name(identity, e, names), label, identity[0], e) for label in labels]
        # Some kinds have no coefficient but the one for the label itself.
        lone_ties = {f.kind: f.ties[0] for f in equation.features if f.ties[0].itself}
        for kind, tie in lone_ties.items():
            if tie in equation.ties:
                parts.append(sparse.eye(1, len(equation.ties), equation.ties.index(tie)))
                lines.append((_NAMES[kind], "itself", kind, e))
        matrices.append(sparse.vstack(parts))
    matrix = sparse.csr_array(sparse.block_diag(matrices))
    term_names, labels, kinds, equations = ([line[i] for line in lines] for i in range(4))
    table = coefficient_frame(term_names, labels, matrix @ model.theta)
    if not terms.homogeneous:
        table["position"] = list(map(names.position, equations))
    return table, matrix, kinds


def name_parameters(terms: Terms, names: Names, is_marked: Array) -> list[Hashable]:
    """The reported terms to which the marked parameters of a plain fit belong."""
    found = []
    for e in range(terms.first_counted, len(terms.equations)):
        equation = terms.equations[e]
        by_feature = is_marked[equation.parameters].reshape(len(equation.features), -1)
        for i in np.flatnonzero(by_feature.any(axis=1)):
            found.append(_name(equation.features[i].identity, e, names))
    return list(dict.fromkeys(found))


def _recode(terms: Terms, e: int) -> dict[_Identity, dict[int, float]]:
    """Each reported coefficient as a combination of those of the equation's features.

    A combination maps the indices of features to their factors. The first level of a lag or
    category moves into the baseline, and numbers get their own units.
    """
    rows: dict[_Identity, dict[int, float]] = defaultdict(dict)
    for i, f in enumerate(terms.equations[e].features):
        if f.kind != START and not f.ties[0].itself:
            rows[f.identity] = {i: 1.0}
    listed = list(rows)

    def add(target: _Identity, source: dict[int, float], factor: float) -> None:
        for i, value in source.items():
            rows[target][i] = rows[target].get(i, 0.0) + factor * value

    def rebase(levels: list[_Identity], baseline: _Identity) -> None:
        """Add the first of the `levels` to the `baseline`, and measure the others from it."""
        first = rows.pop(levels[0], {})
        add(baseline, first, 1.0)
        for level in levels[1:]:
            add(level, first, -1.0)

    for state in terms.states(e) if terms.by_state and e else [-1]:
        baseline = ("lag", 1, state) if state >= 0 else (INTERCEPT, 0, -1)
        for j in range(len(terms.covariate_names)):
            levels = [(COVARIATE, column, state) for column in terms.columns(j)]
            if j < len(terms.centers):
                slope = {i: value / terms.scales[j] for i, value in rows[levels[0]].items()}
                rows[levels[0]] = slope
                add(baseline, slope, -terms.centers[j])
            elif levels:
                rebase(levels, baseline)
    for lag in range(1, terms.n_lags + 1):
        states = terms.states(e, lag)
        if states:
            rebase([("lag", lag, state) for state in states], (INTERCEPT, 0, -1))
    return {row: rows[row] for row in listed if row in rows}


def _name(identity: _Identity, e: int, names: Names) -> Hashable:
    kind, number, state = identity
    label = names.labels[state]
    if kind == "lag":
        return f"{names.positions[e - number] if names.positions else f'lag {number}'} = {label}"
    if kind in _NAMES:
        return _NAMES[kind].format(label=label)
    name = names.columns[number] if kind == COVARIATE else f"position {number}"
    return name if state < 0 else f"{name} | lag 1 = {label}"
