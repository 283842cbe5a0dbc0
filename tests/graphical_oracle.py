"""Slow, plain versions of what the graphical models compute, and data to try them on."""

from itertools import combinations, product

import networkx as nx
import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import logsumexp, xlogy
from scipy.stats import multivariate_normal

EXACT = {"smoothing": 0, "handle_unknown": "error"}


def as_sets(terms):
    if isinstance(terms, str):
        terms = [term.split(":") for term in terms.split(" + ")]
    return {frozenset(term) for term in terms}


def all_cells(levels):
    """Every row over a dict of the labels of each column."""
    return pd.DataFrame(list(product(*levels.values())), columns=list(levels))


def cells_of(model):
    names = getattr(model, "discrete_", model.variables_)
    return all_cells(dict(zip(names, model.categories_, strict=True)))


def random_table(rng, n_columns=4, mean=3.0):
    """The cells of a table with categorical columns, and counts of which many are zero."""
    cells = all_cells({name: range(rng.integers(2, 4)) for name in "abcdefgh"[:n_columns]})
    counts = rng.poisson(rng.gamma(0.7, mean / 0.7, len(cells))).astype(float)
    counts[0] += 1
    return cells.astype("category"), counts


def random_terms(rng, names, max_order=3):
    names = list(names)
    terms = [
        rng.choice(names, rng.integers(2, max_order + 1), replace=False).tolist()
        for _ in range(rng.integers(2, 2 * len(names)))
    ]
    return terms + [[name] for name in names]


def linked_frame(seed, n_rows, n_discrete, n_continuous, strength=0.8):
    """Columns d0, d1… of labels and y0, y1… of numbers, each tied to two others."""
    rng = np.random.default_rng(seed)
    n = n_discrete + n_continuous
    latent = rng.normal(size=(n_rows, n))
    for j in range(1, n):
        parents = rng.choice(j, min(j, 2), replace=False)
        latent[:, j] += latent[:, parents] @ rng.uniform(-strength, strength, len(parents))
    latent = latent[:, rng.permutation(n)]
    X = pd.DataFrame(latent[:, n_discrete:] * 3 + 10).add_prefix("y")
    for j in range(n_discrete):
        cuts = [0.0] if j % 2 else [-0.5, 0.5]
        X.insert(
            min(2 * j, X.shape[1]), f"d{j}", np.array(list("pqr"))[np.digitize(latent[:, j], cuts)]
        )
    return X


def hide(X, share, seed=0):
    return X.mask(np.random.default_rng(seed).random(X.shape) < share)


def design_matrix(cells, terms):
    """Independent columns that span the functions of each term."""
    groups = [
        cells.groupby(list(t), observed=True).ngroup() if t else np.zeros(len(cells)) for t in terms
    ]
    dummies = np.hstack([pd.get_dummies(group).to_numpy(float) for group in groups])
    basis, values, _ = np.linalg.svd(dummies, full_matrices=False)
    return basis[:, values > 1e-9]


def poisson_fit(cells, counts, terms):
    """The fitted counts of a Poisson regression by Newton's method, and its rank."""
    design = design_matrix(cells, terms)
    eta = np.full(len(counts), np.log(counts.mean()))
    for _ in range(60):
        root = np.exp(eta / 2)
        step = design @ np.linalg.lstsq(design * root[:, None], (counts - root**2) / root, 1e-8)[0]
        eta += step / max(1, np.abs(step).max() / 2)
    return np.exp(eta), design.shape[1]


def table_log_likelihood(counts, fitted):
    return xlogy(counts, fitted / fitted.sum()).sum()


def is_strongly_decomposable(graph):
    """By the definition: chordal, and no forbidden path between discrete nodes."""
    discrete = [node for node, flag in graph.nodes(data="discrete") if flag]
    continuous = set(graph) - set(discrete)
    return nx.is_chordal(graph) and not any(
        nx.has_path(graph.subgraph({u, v, *continuous}), u, v)
        for u, v in combinations(discrete, 2)
        if not graph.has_edge(u, v)
    )


def naive_search(model, adds, deletes, decomposable, alpha):
    """Test every pair at every step. Return the last model and the (u, v, change) of each step."""
    path = []
    while True:
        steps = []
        for u, v in combinations(model.variables_, 2):
            graph = model.graph_
            is_present = graph.has_edge(u, v)
            (graph.remove_edge if is_present else graph.add_edge)(u, v)
            if (deletes if is_present else adds) and (
                not decomposable or is_strongly_decomposable(graph)
            ):
                test = (model.test_delete if is_present else model.test_add)(u, v, alpha=alpha)
                steps.append((test.change, u, v, "drop_edges" if is_present else "add_edges"))
        change, u, v, action = min(steps, default=(0, 0, 0, 0))
        if change > -1e-9:
            return model, path
        model = model.update(**{action: [[u, v]]})
        path.append((u, v, change))


def optimize_mixed(X, discrete, terms):
    """Maximize the likelihood of a homogeneous mixed model by BFGS; return it and the dimension."""
    continuous = [name for name in X if name not in discrete]
    cells = (
        all_cells({name: np.unique(X[name]) for name in discrete})
        if discrete
        else pd.DataFrame(index=[0])
    )
    cell = (
        X[discrete].merge(cells.reset_index(), how="left")["index"]
        if discrete
        else np.zeros(len(X), int)
    )
    y = ((X[continuous] - X[continuous].mean()) / X[continuous].std()).to_numpy()
    parts = [[name for name in term if name in discrete] for term in terms]
    designs = [design_matrix(cells, parts)]
    for name in continuous:
        designs.append(
            design_matrix(cells, [p for p, t in zip(parts, terms, strict=True) if name in t])
        )
    pattern = np.array(
        [[any(a in t and b in t for t in terms) for a in continuous] for b in continuous]
    )
    entries = np.nonzero(np.triu(pattern))
    cuts = np.cumsum([design.shape[1] for design in designs])

    def loss(theta):
        *pieces, quadratic = np.split(theta, cuts)
        g, *h = (design @ piece for design, piece in zip(designs, pieces, strict=True))
        h, half = np.transpose(h), np.zeros(pattern.shape)
        half[entries] = quadratic
        precision = np.eye(len(half)) + half + half.T
        if np.linalg.eigvalsh(precision)[0] <= 0:
            return 1e6
        log_mass = g + (h @ np.linalg.inv(precision) * h).sum(axis=1) / 2
        exponent = g[cell] + ((h[cell] - y @ precision / 2) * y).sum(axis=1)
        return (
            logsumexp(log_mass)
            - np.linalg.slogdet(precision / (2 * np.pi))[1] / 2
            - exponent.mean()
        )

    n = cuts[-1] + len(entries[0])
    found = minimize(loss, np.zeros(n), method="BFGS", options={"gtol": 1e-7})
    return -len(X) * (found.fun + np.log(X[continuous].std()).sum()), n - 1


def mixed_components(model):
    """The cells of a mixed model, their probabilities without smoothing, and their means."""
    cells, counts = cells_of(model), model.fitted_counts()
    near = [name for name in model.means_.index.names if name]
    means = cells.join(model.means_, on=near) if near else cells.merge(model.means_, how="cross")
    return cells, (counts / counts.sum()).to_numpy(), means[model.continuous_].to_numpy()


def mixed_joint(model, components, row):
    """Per cell, the density of the observed part of a row, and the mean of its numbers."""
    cells, probabilities, means = components
    labels, y = row[model.discrete_].dropna(), row[model.continuous_].to_numpy(float)
    joint = probabilities * (cells[labels.index] == labels).all(axis=1).to_numpy()
    seen, sigma = ~np.isnan(y), model.covariance_.to_numpy()
    if not seen.any():
        return joint, means
    residuals, inner = y[seen] - means[:, seen], sigma[np.ix_(seen, seen)]
    joint = joint * multivariate_normal(cov=inner).pdf(residuals)
    return joint, means + residuals @ np.linalg.solve(inner, sigma[seen])


def assert_matches_covariance(model, X):
    """The two conditions that define the estimate of a Gaussian graphical model."""
    joined = nx.to_numpy_array(model.graph_, dtype=bool) | np.eye(X.shape[1], dtype=bool)
    sample = X.cov(ddof=0).to_numpy()
    np.testing.assert_allclose(
        model.covariance_.to_numpy()[joined], sample[joined], atol=1e-7 * sample.max()
    )
    assert not model.precision_.to_numpy()[~joined].any()
