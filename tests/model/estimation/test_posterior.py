import numpy as np
import pytest

from vldpd.model.estimation.posterior import NormalEquations, Prior, maximize_evidence, solve, without

RNG = np.random.default_rng(0)


def normal(*shape, rng=RNG):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


A, NOISE, VARIANCE = normal(6, 40), normal(40), np.geomspace(0.01, 4, 6)
Y = normal(6) @ A + NOISE


def test_the_posterior_and_the_evidence_are_the_textbooks():
    found = solve(NormalEquations.of(A, Y), np.arange(6), VARIANCE)
    covariance = np.linalg.inv(A.conj() @ A.T + np.diag(1 / VARIANCE))
    assert found.mean == pytest.approx(covariance @ A.conj() @ Y)
    assert found.root @ found.root.conj().T == pytest.approx(covariance)
    marginal = np.eye(40) + A.T * VARIANCE @ A.conj()
    expected = np.vdot(Y, Y - np.linalg.solve(marginal, Y)).real - np.linalg.slogdet(marginal)[1]
    assert found.log_evidence == pytest.approx(expected)


def test_a_later_capture_only_adds_to_the_equations():
    parts = NormalEquations.of(A[:, :15], Y[:15]) + NormalEquations.of(A[:, 15:], Y[15:])
    whole = NormalEquations.of(A, Y)
    assert parts.gram == pytest.approx(whole.gram) and parts.moment == pytest.approx(whole.moment)


def test_draws_have_the_posteriors_covariance():
    found = solve(NormalEquations.of(A, Y), np.arange(6), VARIANCE)
    draws, covariance = found.draws(20000), found.root @ found.root.conj().T
    assert np.abs(draws.T @ draws.conj() / len(draws) - covariance).max() < 0.03 * np.abs(covariance).max()


def test_the_evidence_finds_the_family_that_matters_and_beats_least_squares():
    rng = np.random.default_rng(1)
    columns, weights = normal(60, 100, rng=rng), np.pad(normal(6, rng=rng), (0, 54))
    y, families = weights @ columns + normal(100, rng=rng), np.arange(60) // 6
    prior = Prior(families, np.arange(60), np.ones(60), np.full(60, 100.0), np.zeros(60, bool))
    found = maximize_evidence(equations := NormalEquations.of(columns, y), prior)
    estimate = np.zeros(60, complex)
    estimate[found.active] = found.mean
    plain = np.linalg.lstsq(columns.T, y)[0]
    assert np.linalg.norm(estimate - weights) < np.linalg.norm(plain - weights) / 3
    assert 5 < found.determined.sum() < 12
    assert (
        without(equations, found, found.active < 6)[1] > 100 > without(equations, found, found.active >= 6)[1]
    )
