"""Pictures of fitted models. They need matplotlib: ``pip install "sklearn-seq[plot]"``."""

from sklearn_seq.plotting._automaton import plot_automaton

__all__ = ["plot_automaton"]
