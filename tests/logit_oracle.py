"""The features of a logit chain written out by hand, and panels simulated from a known one."""

import numpy as np
import pandas as pd

EFFECT, STAYING, DURATION = np.array([0, 0.5, -0.3]), 1.5, 0.6


def simulate(n, length, seed=0, duration=DURATION):
    """A wide frame with the covariate x. States persist, the more so the longer they have."""
    rng = np.random.default_rng(seed)
    x, states, spell = rng.normal(size=n), rng.integers(3, size=(n, length)), np.ones(n)
    for t in range(1, length):
        stay = np.eye(3)[states[:, t - 1]] * (STAYING + duration * np.log(spell))[:, None]
        states[:, t] = (stay + np.outer(x, EFFECT) + rng.gumbel(size=(n, 3))).argmax(axis=1)
        spell = np.where(states[:, t] == states[:, t - 1], spell + 1, 1)
    return pd.DataFrame(states).add_prefix("t").assign(x=x)


def hide(X, pattern, seed=0):
    """Lose states in one of the ways that panels do."""
    rng, states = np.random.default_rng(seed), X.drop(columns="x")
    (n, length), t = states.shape, np.arange(states.shape[1])
    lost = {
        "none": np.zeros((n, length), dtype=bool),
        "half": rng.random((n, length)) < 0.5,
        "dropout": t >= rng.integers(2, length + 1, (n, 1)),
        "late entry": t < rng.integers(length - 2, size=(n, 1)),
        "second wave": np.tile(t % 2 == 1, (n, 1)),
    }[pattern]
    return states.mask(lost).assign(x=X["x"])


def features(past, last_position, order=3):
    """Every reported term by name, with its value after `past`, a list of the labels 0 to 2."""
    now, t = past[-1], len(past)
    spell = next((i for i, label in enumerate(reversed(past)) if label != now), t)
    trend = 2 * t / last_position - 1
    found = {"intercept": 1.0, f"position {t}": 1.0, f"position {t} | lag 1 = {now}": 1.0}
    found |= {f"lag {lag} = {past[-lag]}": 1.0 for lag in range(1, order + 1)}
    found[f"log duration | lag 1 = {now}"] = np.log(spell)
    found |= {f"trend | lag 1 = {now}": trend, f"trend² | lag 1 = {now}": trend**2}
    for label in set(past):
        found[f"log(1 + steps in {label})"] = np.log1p(past.count(label))
        found[f"ever in {label}"] = 1.0
    return found
