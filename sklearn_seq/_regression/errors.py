"""The covariance of estimates from weighted rows, and the frame in which users get them."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from sklearn_seq._regression.algebra import inverse
from sklearn_seq._regression.multinomial import PLAIN_RIDGE, MultinomialLogit, is_unbounded
from sklearn_seq._utils.types import Floats

# A direction that keeps less than this share of its information is taken to keep none.
_LEAST_SHARE = 1e-3


class Information(NamedTuple):
    """What the data say about some parameters, which maximise the likelihood under a `ridge` Λ.

    `complete` is the information that the data would hold if nothing were hidden, and `missing` is
    what gaps, hidden states or unknown classes cost it. Their difference is the observed
    information (Louis's identity). The inverse B of that plus Λ is the model's own covariance,
    which holds for counts if the model is true.

    If `meat` is given, the matrix M of `score_products`, errors come from the sandwich B (M + Λ) B.
    That holds for a survey's weights too, and whatever the dependence within a row.
    """

    complete: Floats
    missing: Floats | None = None
    meat: Floats | None = None
    ridge: Floats | float = PLAIN_RIDGE


def differentiate(
    evaluate: Callable[[Floats], tuple[Floats, Floats]],
    complete: Floats,
    step: float,
    squares: Floats | None = None,
) -> Information:
    """Find the information by central differences, given that of `complete` data.

    `evaluate(shift)` moves the parameters by `shift` from their estimates, and returns the gradient
    there and the log-likelihood of each row. The latter is read only for a sandwich, which is asked
    for by passing the rows' `squared_weights` as `squares`.
    """
    falls, scores = [], []
    for shift in step * np.eye(len(complete)):
        gradient_above, rows_above = evaluate(shift)
        gradient_below, rows_below = evaluate(-shift)
        falls.append((gradient_below - gradient_above) / (2 * step))
        if squares is not None:
            scores.append((rows_above - rows_below) / (2 * step))
    observed = np.reshape(falls, complete.shape)
    missing = complete - (observed + observed.T) / 2
    if squares is None:
        return Information(complete, missing)
    by_row = np.reshape(scores, (len(complete), len(squares))).T
    return Information(complete, missing, score_products(by_row, squares))


def standard_errors(
    contrasts: Floats | sparse.csr_array, blocks: Sequence[Information], penalized: bool = False
) -> Floats:
    """The standard error of each row of `contrasts` times the parameters.

    The parameters come in independent `blocks`, one after the other. In a direction that the hidden
    parts leave without information, a `penalized` fit has the variance of its prior. A plain fit
    has none, so a contrast along such a direction is undetermined, and its error is inf.
    """
    by_column, start = sparse.csc_array(contrasts), 0
    variances = np.zeros((3, by_column.shape[0]))
    for block in blocks:
        in_block = by_column[:, start : start + len(block.complete)].tocsr()
        rows = np.flatnonzero(np.diff(in_block.indptr))
        variances[:, rows] += _variances(in_block[rows], block, penalized)
        start += len(block.complete)
    reported, if_complete, lost = variances
    return np.where(lost > 0.01 * if_complete, np.inf, np.sqrt(reported))


def _variances(contrasts: sparse.csr_array, block: Information, penalized: bool) -> Floats:
    """Three variances of each contrast, which add up over independent blocks.

    They are the one to report, the one that it would have if nothing were hidden, and the part of
    the latter that lies in directions without information.
    """
    ridge = np.broadcast_to(block.ridge, len(block.complete))
    complete = block.complete + np.diag(ridge)
    influence = contrasts @ inverse(complete)
    if_complete, lost = _row_products(contrasts, influence), np.zeros(contrasts.shape[0])
    has_lost_direction = False
    if block.missing is not None and len(complete):
        # Each direction has a complete information of 1, of which the data keep a share.
        shares, directions = linalg.eigh(complete - block.missing, complete)
        is_lost = (shares < _LEAST_SHARE) & (not penalized)
        shares = np.maximum(shares, ridge @ directions**2)
        loadings = contrasts @ directions
        lost, has_lost_direction = np.sum(loadings[:, is_lost] ** 2, axis=1), is_lost.any()
        influence = (loadings[:, ~is_lost] / shares[~is_lost]) @ directions[:, ~is_lost].T
    reported = model_based = _row_products(contrasts, influence)
    per_unit = model_based / _row_products(contrasts, contrasts).clip(1e-300)
    is_separated = is_unbounded(ridge.min(initial=PLAIN_RIDGE), per_unit) & (not penalized)
    if has_lost_direction:
        # The fit can have drifted along it to a boundary, where a vast variance hides the loss.
        lost[is_separated] = np.inf
    if block.meat is not None:
        # Under separation the scores vanish, and the sandwich with them. The model's own variance
        # is then huge, and takes its place.
        sandwich = _row_products(influence @ (block.meat + np.diag(ridge)), influence)
        reported = np.maximum(sandwich, model_based * is_separated)
    return np.array([reported, if_complete, lost])


def _row_products(left: Floats | sparse.csr_array, right: Floats | sparse.csr_array) -> Floats:
    return np.ravel((left * right).sum(axis=1))


def squared_weights(weights: Floats, are_counts: bool) -> Floats:
    """Per row, the sum of the squared weights of its cases. Equal rows can be pooled after this.

    A count w stands for w cases of weight 1, and a survey's weight for one case.
    """
    return weights if are_counts else weights**2


def score_products(scores: Floats, squares: Floats) -> Floats:
    """Σ s sᵀ over the cases, from the unweighted scores of the rows and their `squared_weights`."""
    scaled = scores * np.sqrt(squares)[:, None]
    return scaled.T @ scaled


def mixture_scores(
    member_scores: Sequence[Floats],
    membership: MultinomialLogit,
    coef: Floats,
    posterior: Floats,
    weights: Floats,
) -> tuple[Floats, Floats]:
    """The score of each row of a mixture, and the information that its unknown classes cost.

    The parameters are those of each member in turn, and then the `coef` of `membership`. A row's
    score is the mean, under its `posterior`, of the scores that it would have in each class. The
    missing information is their variance.
    """
    ends = np.cumsum([scores.shape[1] for scores in member_scores])

    def if_in_class(k: int) -> Floats:
        scores = np.zeros((len(posterior), ends[-1] + coef.size))
        scores[:, ends[k] - member_scores[k].shape[1] : ends[k]] = member_scores[k]
        is_class = np.broadcast_to(np.arange(len(ends)) == k, posterior.shape)
        scores[:, ends[-1] :] = membership.scores(coef, is_class)
        return scores

    classes = range(len(ends))
    mean = np.sum([posterior[:, [k]] * if_in_class(k) for k in classes], axis=0)
    missing = np.zeros((mean.shape[1],) * 2)
    for k in classes:
        missing += score_products(if_in_class(k) - mean, weights * posterior[:, k])
    return mean, missing


def coefficient_frame(
    terms: Sequence[Hashable], labels: Sequence[Any], estimates: Floats
) -> pd.DataFrame:
    """The columns `term`, `label` and `estimate`, to which `with_wald_interval` adds the rest."""
    columns = {"term": pd.Series(terms, dtype=object), "label": pd.Series(labels, dtype=object)}
    return pd.DataFrame(columns).infer_objects().assign(estimate=estimates)
