"""The Lamarckian evolutionary search of Berchtold, Maitre and Emery."""

from typing import NamedTuple

import numpy as np

from sklearn_seq._optimize.em import Run, em
from sklearn_seq._optimize.objective import Objective
from sklearn_seq._utils.progress import progress
from sklearn_seq._utils.types import Floats, Ints

_CROSSOVER_INDEX = 2.0  # The higher, the closer children stay to their parents.
_MUTATION_SCALE = 0.1  # The standard deviation of the noise that a mutation adds to a probability.
_SMALLEST_GENE = 1e-4  # This replaces a negative gene, since EM cannot move a probability of 0.


class Evolution(NamedTuple):
    """The settings, named as in the estimators."""

    population_size: int
    n_generations: int
    crossover_probability: float
    mutation_probability: float
    local_steps: int


def evolve(
    objective: Objective,
    founders: list[Floats],
    settings: Evolution,
    tol: float,
    rng: np.random.Generator,
    verbose: bool = False,
) -> Run:
    """Return the best individual ever seen. It has converged if EM could gain less than `tol`."""
    size = settings.population_size
    genomes = founders + [objective.random_start(rng) for _ in range(size - len(founders))]
    population = [em(objective, genome, 0.0, 0) for genome in genomes]  # That only evaluates them.
    best = max(population, key=lambda run: run.value)
    path = []
    for _ in progress(range(settings.n_generations), verbose, "Evolving", "generation"):
        children: list[Run] = []
        while len(children) < size:
            pair = np.array([population[i].theta for i in select(population, 2, rng)])
            if rng.random() < settings.crossover_probability:
                pair = cross(pair, rng)
            genes = mutate(pair, settings.mutation_probability, rng)
            for genome in np.where(genes < 0, _SMALLEST_GENE, genes)[: size - len(children)]:
                children.append(em(objective, objective.normalize(genome), 0, settings.local_steps))
        best = max([best, *children], key=lambda run: run.value)
        path.append(best.value)
        pool = population + children
        population = [pool[i] for i in select(pool, size, rng)]
    return Run(best.theta, best.value, path, em(objective, best.theta, tol, 1).converged)


def select(population: list[Run], n: int, rng: np.random.Generator) -> Ints:
    """Draw individuals in proportion to their fitness, −1/ℓ; distinct ones if there are enough."""
    fitness = -1 / np.clip([run.value for run in population], -1e100, -1e-100)
    return rng.choice(len(fitness), n, replace=n > len(fitness), p=fitness / fitness.sum())


def cross(pair: Floats, rng: np.random.Generator) -> Floats:
    """Simulated binary crossover: the children keep their parents' mean, and scale the spread."""
    uniform = rng.random(pair.shape[1])
    spread = np.where(uniform <= 0.5, 2 * uniform, 0.5 / (1 - uniform))
    mean = pair.mean(axis=0)
    return mean + spread ** (1 / (_CROSSOVER_INDEX + 1)) * (pair - mean)


def mutate(genes: Floats, probability: float, rng: np.random.Generator) -> Floats:
    """Add Gaussian noise to each gene with the given probability."""
    hit = rng.random(genes.shape) < probability
    return genes + hit * rng.normal(scale=_MUTATION_SCALE, size=genes.shape)
