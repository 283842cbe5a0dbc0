"""The models behind the files in io/saved, and the results that those files must keep giving."""

import numpy as np
import pandas as pd
from sklearn.base import is_classifier
from suite import CATEGORICAL, CONTINUOUS, WRAPPERS

from sklearn_seq import DoubleChainMarkovModel, MTDEstimator

WITH_COVARIATES = {
    "mtd-covariates": MTDEstimator(covariates=["group"], random_state=0),
    "double-chain-mtd-covariates": DoubleChainMarkovModel(
        order=2, visible_model="mtd", hidden_covariates=["group"], n_init=1, random_state=0
    ),
}
MODELS = CATEGORICAL | CONTINUOUS | WRAPPERS | WITH_COVARIATES


def training_data(name):
    rng = np.random.RandomState(0)  # Unlike a Generator's, its stream is frozen.
    codes = (rng.random_sample((80, 4)) < 0.3).cumsum(axis=1) % 3
    X = pd.DataFrame(np.array([10, 20, 30])[codes], columns=list("wxyz"))
    measured = {"gaussian": "wxyz", "mixed": "yz", "bagged-mixed": "yz"}.get(name, "")
    X = X.assign(**{column: X[column] + rng.normal(scale=4, size=80) for column in measured})
    if name in WITH_COVARIATES:
        X = [pd.DataFrame({"state": row, "group": "ab"[i % 2]}) for i, row in enumerate(codes)]
    return X, np.array(["no", "yes"])[codes[:, 2] % 2]


def results(name, model):
    X = training_data(name)[0][:12]
    if name not in WITH_COVARIATES:
        X = X.mask(np.eye(12, 4, dtype=bool))
    if is_classifier(model):
        return {"predict_proba": model.predict_proba(X).tolist()}
    if name == "imputer":
        return {"transform": model.transform(X).fillna(-1).to_numpy().tolist()}
    figures = [model.log_likelihood_, model.n_parameters_, model.aic_, model.bic_]
    return {"score_samples": model.score_samples(X).tolist(), "figures": figures}
