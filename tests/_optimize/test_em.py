"""The EM drivers, on a map whose fixed point is known."""

import numpy as np
import pytest

from sklearn_seq._optimize import EMProblem, accelerated_em, em


class Contraction(EMProblem):
    """Each step leaves a share `rates` of the way to the maximum, which lies at 1."""

    rates = np.array([0.999, 0.9, 0.2])

    def evaluate(self, theta):
        return -float(((theta - 1) ** 2).sum()), theta - 1

    def em_step(self, theta, error):
        return 1 + self.rates * error


class Bounded(Contraction):
    def evaluate(self, theta):
        assert (theta <= 1).all()
        return super().evaluate(theta)

    def project(self, coordinates, near):
        return coordinates if (coordinates <= 1).all() else None


@pytest.mark.parametrize("problem", [Contraction(), Bounded()])
def test_acceleration_reaches_the_fixed_point_sooner_and_never_falls(problem):
    plain, fast = (run(problem, np.zeros(3), 1e-12, 100_000) for run in (em, accelerated_em))
    assert plain.converged and fast.converged
    assert fast.theta == pytest.approx(1, abs=1e-4) and fast.path == sorted(fast.path)
    assert 3 * len(fast.path) < len(plain.path) / 10


@pytest.mark.parametrize("driver", [em, accelerated_em])
def test_only_tol_and_max_iter_stop_a_run(driver):
    run = driver(Contraction(), np.zeros(3), 0.0, 70)
    assert (len(run.path), run.converged) == (70, False)
    assert run.value == Contraction().evaluate(run.theta)[0]


def test_a_run_from_near_the_maximum_leaps_at_once_and_stops_at_its_first_small_gain():
    problem, start = Contraction(), np.array([1.0, 0.0, 1.0])
    assert len(accelerated_em(problem, start, np.inf, 10).path) == 2
    run = accelerated_em(problem, start, np.inf, 10, is_near=True)
    assert len(run.path) == 1 and run.value > em(problem, start, 0.0, 3).value


def test_a_failed_leap_from_near_the_maximum_keeps_both_plain_steps():
    class Misled(Contraction):
        def project(self, coordinates, near):
            return coordinates + 100

    run = accelerated_em(Misled(), np.zeros(3), 0.0, 1, is_near=True)
    assert run.value == em(Misled(), np.zeros(3), 0.0, 2).value
