"""`compare_models`, which ranks all families by one held-out score, and its result."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid

from sklearn_seq._utils.checks import as_generator, check_flag, check_n_jobs
from sklearn_seq._utils.files import atomic_write
from sklearn_seq._utils.types import Seed
from sklearn_seq._utils.warn import Held, held_warnings, warn, warn_again
from sklearn_seq.compare._doubts import doubt_about_ids, refuse_identifier_columns
from sklearn_seq.compare._families import FAMILIES, choose_families
from sklearn_seq.compare._folds import make_folds
from sklearn_seq.compare._progress import showing_progress
from sklearn_seq.compare._report import render
from sklearn_seq.compare._search import PAPER_METHODS, Best, CrossValidation, paper_scores, search
from sklearn_seq.compare._sections import Section, find_sections
from sklearn_seq.compare._study import Study
from sklearn_seq.exceptions import EstimationWarning, InputWarning


@dataclass(repr=False, eq=False)
class Comparison:
    """The result of `compare_models`.

    Attributes
    ----------
    table : DataFrame
        A row per family, the winner first: `estimator`, its best `settings`, their held-out
        `score` in nats a sequence, its `difference` from the winner's, and the `std_error` of that
        difference over the folds. A family that did not run has a `reason` instead.
    paper_table : DataFrame or None
        The APFA paper's four ways to select an automaton, by meP and other held-out scores. None
        unless the sequences have one length, and by default if most cells are missing.
    best_estimator_ : density
        The winner, refitted on all sequences.
    estimators_ : dict
        The best of each family that ran, unfitted.
    fold_scores_ : DataFrame
        Their scores, with a column per fold.
    notes : list of str
        What was assumed about the study, the warnings of the winner's fit, and the settings that
        failed.

    See Also
    --------
    compare_models : Makes a comparison.
    """

    table: pd.DataFrame
    paper_table: pd.DataFrame | None
    best_estimator_: Any
    estimators_: dict[str, Any]
    fold_scores_: pd.DataFrame
    notes: list[str]
    _study: Study
    _seed: int
    _paper_scores: pd.DataFrame | None

    @property
    def findings(self) -> dict[str, pd.DataFrame]:
        """The tables of the report, by name. They are computed at the first call.

        Those that do not apply are absent. The manual's page on the report describes each of
        "observed", "transitions", "time", "expected_time", "risk", "effects", "types", "members",
        "type_profiles", "type_odds", "ranking", "paper" and "fit".
        """
        for section in self._sections:
            for message, category in section.warnings:
                warn(f"{section.title}: {message}", category)
        return {name: table for each in self._sections for name, table in each.tables.items()}

    @cached_property
    def _sections(self) -> list[Section]:
        return find_sections(self)

    def to_html(
        self,
        path: str | os.PathLike[str],
        *,
        title: str = "Comparison of models",
        description: str | None = None,
    ) -> None:
        """Write a report as one self-contained page. If that fails, `path` stays as it was.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        title : str, optional
            The heading of the page.
        description : str, optional
            Lines about the data, such as the `description` from `io.read_sequences`.
        """
        page = render(self, title, description)
        with atomic_write(Path(path)) as file:
            file.write(page)

    def __repr__(self) -> str:
        ran = self.table[self.table["score"].notna()].drop(columns="reason")
        settings = ran.pop("settings")
        head, *lines = ran.reset_index().to_string(index=False, float_format="%.3f").splitlines()
        lines = [f"{line}  {text}".rstrip() for line, text in zip(lines, settings, strict=True)]
        skipped = self.table.loc[self.table["score"].isna(), "reason"]
        reasons = [f"Not compared, {name}: {reason}" for name, reason in skipped.items()]
        return "\n".join([f"{head}  settings", *lines, *reasons, *self._study.assumptions])


def compare_models(
    X: Any,
    *,
    families: Any = "auto",
    covariates: Any = None,
    cv: Any = 10,
    groups: Any = None,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    verbose: bool = False,
    absorbing: Any = None,
    late_entry: bool | None = None,
    clocks: Any = None,
    weight_type: str | None = None,
) -> Comparison:
    """Tune each family of models by cross-validation, rank them, and refit the winner.

    All families get the same folds and one declared alphabet. The folds that choose a family's
    settings also score them, which is slightly kind to families with many settings.

    Parameters
    ----------
    X : DataFrame, array-like or list of sequences
        One sequence per row.
    families : "auto", "all" or list of str, default="auto"
        From "apfa", "chain", "mtd", "logit", "hidden", "mixture", "loglinear" and "stack". "auto"
        is all of them, less those that are slow on data of this size, and those that cannot be
        scored on the same events as the others.
    covariates : list of str or int, optional
        Columns of a wide frame or of per-sequence frames. Only the states are scored.
    cv : int, splitter or list of splits, default=10
        A number makes shuffled folds, and deals out the cases behind counts one by one.
    groups : array-like of shape (n_sequences,), optional
        Sequences of one group stay in one fold.
    sample_weight : array-like of shape (n_sequences,), optional
        Weights in both fitting and scoring.
    n_jobs : int, optional
        How many fits to run at once. It does not change the result.
    random_state : int, RandomState or Generator, default=0
        Seeds the folds, the starts, and the resamples and simulations of the report.
    verbose : bool, default=False
        Show progress.
    absorbing : list, optional
        Labels that only themselves follow, such as "dead". By default, those that no sequence
        leaves. `[]` declares that there are none.
    late_entry : bool, optional
        Whether a row is in the data only because it was not absorbed when first seen. By default
        it is, if some rows start late and none of those starts in an absorbing label.
    clocks : list or dict, optional
        The covariates that advance with time, such as age; a dict gives the step of each. By
        default, those that rise steadily.
    weight_type : {"count", "survey"}, optional
        Whether `sample_weight` counts equal cases, or weighs one case in each row. By default,
        whole numbers are counts.

    Returns
    -------
    Comparison
        Its `notes` say what was taken from the data by default.

    See Also
    --------
    sklearn_seq.io.read_sequences : Reads `X`, its covariates and its weights from a file.
    sklearn_seq.inspection.check_fit : Shows where one model misses the data.

    References
    ----------
    Ankinakatte, S. and Edwards, D. (2015). Modelling discrete longitudinal data using acyclic
    probabilistic finite automata. `paper_table` repeats its comparison of four methods.

    Examples
    --------
    >>> X = ["abab", "baba", "aabb", "bbaa"] * 10
    >>> comparison = compare_models(X, families=["chain"], cv=2)
    >>> comparison.best_estimator_.order > 1
    True
    """
    study = Study.of(X, covariates, groups, sample_weight, weight_type)
    study = study.with_design(absorbing, late_entry, clocks)
    return compare_on(study, families, cv, n_jobs, random_state, verbose)


def compare_on(
    study: Study, families: Any, cv: Any, n_jobs: int | None, random_state: Seed, verbose: bool
) -> Comparison:
    """`compare_models`, once the data and their design are known."""
    check_n_jobs(n_jobs)
    check_flag("verbose", verbose)
    chosen = choose_families(families)
    is_default = isinstance(families, str) and families == "auto"
    seed = _as_integer(random_state)
    doubts = _check_states(study, is_default)
    folds = make_folds(cv, study, seed)

    refusals = {name: family.refusal(study, is_default) for name, family in chosen.items()}
    if is_default and all(refusals.values()):  # A slow family is better than none.
        refusals = {name: family.refusal(study, False) for name, family in chosen.items()}
    reasons = {name: reason for name, reason in refusals.items() if reason}
    grids = {n: f.settings(study, is_default) for n, f in chosen.items() if n not in reasons}
    has_paper = study.has_one_length and not (is_default and FAMILIES["apfa"].is_slow(study))
    n_settings = sum(len(ParameterGrid(grid)) for grid in grids.values())
    n_fits = (n_settings + has_paper * len(PAPER_METHODS)) * len(folds) + 1

    found: dict[str, Best] = {}
    by_paper: pd.DataFrame | str | None = None
    with showing_progress(n_fits, verbose) as progress:
        validation = CrossValidation(folds, n_jobs, progress.advance)
        for name, grid in grids.items():
            progress.begin(name)
            result = search(chosen[name].make(study, seed), grid, study.X, validation)
            if isinstance(result, str):
                reasons[name] = result
            else:
                found[name] = result
        if not found:
            listed = " ".join(f"{name}: {reason}" for name, reason in reasons.items())
            raise ValueError(f"No family can take these data. {listed}")
        found = dict(sorted(found.items(), key=lambda item: -item[1].scores.mean()))
        if has_paper:
            progress.begin("meP")
            by_paper = paper_scores(study, validation)
        progress.begin("refitting")
        winner = clone(next(iter(found.values())).estimator)
        with held_warnings() as held:
            winner.fit(study.X, sample_weight=study.sample_weight)
        progress.advance()

    notes = _collect_warnings(study, found, by_paper, held)
    warn_again(notes)
    scores = pd.DataFrame([best.scores for best in found.values()], list(found))
    names = {name: type(family.make(study, seed)).__name__ for name, family in chosen.items()}
    paper = None if isinstance(by_paper, str) else by_paper
    return Comparison(
        _rank(scores, found, reasons, names),
        None if paper is None else paper.groupby("method", sort=False).mean(),
        winner,
        {name: best.estimator for name, best in found.items()},
        scores.rename_axis(index="family", columns="fold"),
        [*study.assumptions, *doubts, *(note for note, _ in notes)],
        study,
        seed,
        paper,
    )


def _as_integer(random_state: Seed) -> int:
    """One seed for all fits. A whole number is kept, so that the printed code repeats the fit."""
    drawn = as_generator(random_state).integers(2**31)
    return int(random_state if isinstance(random_state, int | np.integer) else drawn)


def _check_states(study: Study, is_default: bool) -> list[str]:
    """Before anything is fitted, refuse or warn of states that look like ids."""
    refuse_identifier_columns(study.grid)
    if (doubt := doubt_about_ids(study.grid)) is None:
        return []
    if is_default:
        raise ValueError(f"{doubt} To compare models all the same, give families='all'.")
    warn(doubt, InputWarning)
    return [doubt]


def _collect_warnings(study: Study, found: dict[str, Best], by_paper: Any, of_winner: Held) -> Held:
    notes: Held = []
    for name, best in found.items():
        if best.failures:
            notes.append((f"{name}: Some settings failed: {best.failures[0]}", EstimationWarning))
        if caveat := FAMILIES[name].caveat(study):
            notes.append((f"{name}: {caveat}", EstimationWarning))
    if isinstance(by_paper, str):
        notes.append((f"There is no table of meP: {by_paper}", EstimationWarning))
    winner = next(iter(found))
    return notes + [(f"{winner}: {text}", category) for text, category in dict(of_winner).items()]


def _rank(
    scores: pd.DataFrame, found: dict[str, Best], reasons: dict[str, str], names: dict[str, str]
) -> pd.DataFrame:
    differences = scores - scores.iloc[0]
    settings = {
        name: ", ".join(f"{key}={value!r}" for key, value in best.settings.items())
        for name, best in found.items()
    }
    columns = {
        "estimator": names,
        "settings": dict.fromkeys(names, "") | settings,
        "score": scores.mean(axis=1),
        "difference": differences.mean(axis=1),
        "std_error": differences.sem(axis=1),
        "reason": dict.fromkeys(names, "") | reasons,
    }
    return pd.DataFrame(columns).loc[[*found, *reasons]].rename_axis("family")
