"""Slow and plain versions of the Markov models, and simulators that share no code with them."""

from collections import Counter
from itertools import product

import numpy as np
import pandas as pd

PURE = {"smoothing": 0, "handle_unknown": "error"}
WIDTH_CHECKS = {
    "check_n_features_in_after_fitting": "sequences of any length can be scored",
}


def simulate(table, n, length, seed=0):
    """Sequences from a table with an axis per lag, oldest first, and one for the next symbol."""
    rng, order = np.random.default_rng(seed), table.ndim - 1
    X = rng.integers(table.shape[-1], size=(n, length))
    for t in range(order, length):
        below = table[tuple(X[:, t - order : t].T)].cumsum(axis=-1)
        X[:, t] = (below[..., :-1] < rng.random((n, 1))).sum(axis=1)
    return X


def random_table(order, n_symbols, seed=0):
    return np.random.default_rng(seed).dirichlet(np.full(n_symbols, 0.7), (n_symbols,) * order)


def panel(n=150, length=6, seed=0):
    """An (n, length, 3) array: a state that leans on its past, a fixed and a varying covariate."""
    rng = np.random.default_rng(seed)
    X = rng.integers([2, 2, 3], size=(n, length, 3))
    X[:, :, 1] = X[:, :1, 1]
    for t in range(2, length):
        options = [X[:, t - 1, 0], X[:, t - 2, 0], X[:, t, 1], X[:, t, 2] > 0, X[:, t, 0]]
        X[:, t, 0] = np.choose(rng.choice(5, n, p=[0.3, 0.15, 0.15, 0.1, 0.3]), options)
    return X


def as_frames(cube):
    return [pd.DataFrame(steps, columns=["job", "sex", "health"]) for steps in cube]


def chain_likelihood(sequences, order, max_order, by_position=False):
    """The maximised log-likelihood and the number of parameters. A step may be a tuple."""
    joint = Counter()
    for sequence in sequences:
        steps = [np.atleast_1d(step).tolist() for step in sequence]
        for t in range(max_order, len(steps)):
            past = tuple(step[0] for step in steps[t - order : t])
            joint[(t * by_position, past, tuple(steps[t][1:])), steps[t][0]] += 1
    totals = Counter()
    for (context, _), count in joint.items():
        totals[context] += count
    value = sum(count * np.log(count / totals[context]) for (context, _), count in joint.items())
    return value, len(joint) - len(totals)


def mtd_likelihood(model, cube):
    """The log-likelihood of integer codes, from the public parameters; all covariates are used."""
    lags, head = model.lags_, model.max_order or model.lags_.max()
    matrices = np.broadcast_to(
        model.transition_matrices_, (len(lags), *model.transition_matrices_.shape[1:])
    )
    total = 0.0
    for t in range(head, cube.shape[1]):
        y = cube[:, t, 0]
        terms = [matrix[cube[:, t - lag, 0], y] for lag, matrix in zip(lags, matrices, strict=True)]
        terms += [
            matrix[cube[:, t, j + 1], y] for j, matrix in enumerate(model.covariate_matrices_)
        ]
        total += np.log(model.weights_ @ np.array(terms)).sum()
    return total


def completions(row, labels):
    """Every way to fill the NaN cells of a 1-D row."""
    gaps = np.flatnonzero(np.isnan(row))
    filled = np.tile(row, (len(labels) ** len(gaps), 1))
    filled[:, gaps] = list(product(labels, repeat=len(gaps)))
    return filled


def hidden_paths(model, steps):
    """All hidden paths over the counted steps of one sequence, and the joint probability of each.

    `steps` is a frame with the state first. Parameters are read from the model's labelled tables.
    """
    head = model.order if model.max_order is None else model.max_order
    is_identity, states = model.hidden_model == "identity", range(model.n_components)
    order, symbols = model.hidden_order, steps.iloc[:, 0].tolist()
    emissions = model.emission_matrix_.to_dict("index")
    transitions = model.hidden_transition_matrix_.to_dict("index")
    initial = model.summary().tables.get("initial distributions")
    initial = None if initial is None else initial.to_dict("index")
    visible = steps[model.covariates or []].to_numpy().tolist()
    hidden = steps[model.hidden_covariates or []].to_numpy().tolist()

    def row(table, *key):
        return table[key if len(key) > 1 else key[0] if key else "any"]

    def move(path, i):
        covariates = hidden[head + i]
        if is_identity and i:
            return path[i] == path[0]
        if i >= order:
            return row(transitions, *path[i - order : i], *covariates)[path[i]]
        if initial is None:
            return model.initial_probabilities_[path[0]]
        return row(initial, i, *["(start)"] * (order - i), *path[:i], *covariates)[path[i]]

    def emit(path, i):
        t = head + i
        return row(emissions, path[i], *symbols[t - model.order : t], *visible[t])[symbols[t]]

    paths = list(product(states, repeat=len(symbols) - head))
    joint = [np.prod([move(path, i) * emit(path, i) for i in range(len(path))]) for path in paths]
    return np.array(paths), np.array(joint)
