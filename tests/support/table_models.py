"""Compensators with gain tables and slow envelopes, fitted by plain least squares."""

from dataclasses import replace
from functools import cache

import numpy as np

from support.amplifiers import band_limited
from vldpd.model.form.branches import DIRECT, slope
from vldpd.model.form.compensator import Coefficient, Compensator
from vldpd.model.form.evaluation import Evaluator
from vldpd.model.form.levels import Levels
from vldpd.model.form.structures import gain_table
from vldpd.model.form.terms import Factor, Term, envelope, feature, slow

TRAINING, FRESH = (band_limited(8192, seed, rms=0.2) for seed in (0, 1))
LEVELS = Levels(1.0, 0.7)


def smooth_amplifier(u):
    """Rapp's compression with AM/PM, and no memory."""
    power = np.abs(u / 0.9) ** 2
    return u / (1 + power**2) ** 0.25 * np.exp(0.3j * power / (1 + power))


def inverse_of(amplifier, terms, x=TRAINING, levels=LEVELS):
    """Indirect learning, on a signal a little stronger than x."""
    x = 1.2 * x
    y = amplifier(x)
    evaluator = Evaluator(y / levels.full_scale, levels.limit)
    columns = np.array([evaluator.term(term) for term in terms]).T
    weights = np.linalg.lstsq(columns, (x - y) / levels.full_scale, rcond=1e-6)[0]
    left = np.mean(np.abs(columns @ weights * levels.full_scale + y - x) ** 2) / np.mean(np.abs(x) ** 2)
    coefficients = [
        Coefficient(term, part, float(value))
        for term, weight in zip(terms, weights, strict=True)
        for part, value in (("re", weight.real), ("im", weight.imag))
    ]
    # The residual is that of a capture with noise 50 dB down.
    return Compensator((), (DIRECT,), levels, float(left) + 1e-5).with_coefficients(coefficients)


@cache
def one_table(amplifier=smooth_amplifier):
    return inverse_of(amplifier, [Term((), "x"), *gain_table(0, 0, 32)])


def mixed_model(seed=0, slow_terms=True):
    """Tables alone and in sums, ahead of a filter, with no carrier, between samples; polynomials, slow envelopes."""
    rng = np.random.default_rng(seed)
    terms = [*gain_table(0, 0, 4), *gain_table(0, -1, 4), *gain_table(2, 1, 4), *gain_table(0, 0, 4, "slope")]
    terms += [replace(term, carrier="1") for term in gain_table(0, 3, 2)]
    terms += [*gain_table(0, -2, 4, of="mid"), *gain_table(1, 0, 2, of="mid")]
    terms += [Term((), "x"), Term((), "x", 1), Term(envelope(1), "x"), Term(envelope(2, 2), "x")]
    terms += [Term(slow(64), "x"), Term(feature(*slow(256, 16), *envelope(2)), "x", 1)] * slow_terms
    terms += [Term((Factor(0, "held", 128),), "x", 1)] * slow_terms
    coefficients = [
        Coefficient(term, part, float(rng.normal(scale=0.02))) for term in terms for part in ("re", "im")
    ]
    return Compensator((), (DIRECT, slope(3)), LEVELS).with_coefficients(coefficients)


def small_table_model():
    """Two tables and a linear tap."""
    rng = np.random.default_rng(0)
    terms = [*gain_table(0, 0, 4), *gain_table(0, 1, 2), Term((), "x", 1)]
    coefficients = [
        Coefficient(t, part, float(rng.normal(scale=0.02))) for t in terms for part in ("re", "im")
    ]
    return Compensator((), (DIRECT,), LEVELS).with_coefficients(coefficients)
