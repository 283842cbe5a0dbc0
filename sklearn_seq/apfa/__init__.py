"""Acyclic probabilistic finite automata (APFA)."""

from sklearn_seq.apfa._automaton import Automaton, MergeTest
from sklearn_seq.apfa._density import APFADensity

__all__ = ["APFADensity", "Automaton", "MergeTest"]
