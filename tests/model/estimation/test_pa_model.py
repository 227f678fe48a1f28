"""The production PA model's fit, update and draws, against simulated amplifiers."""

import json

import numpy as np
import pytest
from scipy import signal

from support.amplifiers import band_limited, error_db, noise_like, rapp
from vldpd.model.analysis.bands import Bands
from vldpd.model.errors import InputError
from vldpd.model.estimation.basis import Function, amplifier_basis, columns, modulator_basis, reach
from vldpd.model.estimation.fit import fit_amplifier
from vldpd.model.estimation.pa_model import KeptCapture, PaModel
from vldpd.model.estimation.predict import find_uncertainty
from vldpd.model.estimation.stored import load_pa_model, stored_pa_model
from vldpd.model.estimation.waves import LEVELS, Waves
from vldpd.model.fitting.pairs import Pair, inner

X, BANDS = band_limited(4096, 1), Bands(0.2, 0.2)
FRESH, ROWS = X[::-1].conj(), inner(0, 4096)


def fitted(amplifier, played=X, earlier=None, below_db=45, seed=5, gain=1):
    y = amplifier(played)
    return fit_amplifier(Pair(played, gain * (y + noise_like(y, below_db, seed)), ROWS), BANDS, earlier)


def inverse_error_db(model, amplifier):
    return error_db(FRESH[ROWS], amplifier(model.ideal_input(FRESH, None, BANDS))[ROWS])


@pytest.fixture(scope="module")
def first():
    return fitted(rapp)


def test_the_quick_sum_is_the_columns_times_the_weights():
    basis, curve = amplifier_basis(2, 16384) + modulator_basis(), np.tanh(LEVELS) * np.exp(0.2j * LEVELS)
    weights = np.random.default_rng(0).normal(size=(len(basis), 2)) @ [1, 1j]
    model, margin = PaModel(basis, weights, weights[None], curve, 1.0), reach(basis)
    expected = weights @ columns(basis, Waves(X[:999], range(-margin, 999 + margin), curve), margin)
    assert model.apply(X[:999]) == pytest.approx(expected)
    assert model.deviations(X[:999])[0] == pytest.approx(expected)


def test_the_fit_finds_the_noise_and_predicts_far_below_it(first):
    assert 10 * np.log10([first.noise, first.held_out_error]) == pytest.approx([-45, -45], abs=0.5)
    assert not first.distortion.any() and not first.model.has_slow_memory
    assert error_db(rapp(FRESH)[ROWS], first.model.apply(FRESH)[ROWS]) < -60


def test_the_curve_goes_on_past_the_capture_and_the_draws_spread_there(first):
    inside, past = (
        np.abs(first.model.deviations(np.full(200, level * first.model.peak + 0j))[:, 100])
        for level in (0.5, 1.4)
    )
    assert np.median(past) > 10 * np.median(inside)
    assert first.model.output(1.2 * first.model.peak) == pytest.approx(
        abs(rapp(np.full(9, 1.2 * first.model.peak))[0]), rel=0.01
    )


def test_the_uncertainty_is_about_the_true_error(first):
    stated = find_uncertainty(first, Pair(FRESH, first.model.ideal_input(FRESH, None, BANDS), ROWS))
    true = 10 ** (inverse_error_db(first.model, rapp) / 10)
    assert stated.ends[0] ** 2 * stated.total < true < stated.ends[1] ** 2 * stated.total


def test_a_later_capture_joins_at_any_gain_and_a_noisy_one_does_no_harm(first):
    played = first.model.ideal_input(X, None, BANDS)
    second = fitted(rapp, played, first.model, seed=6, gain=3j)
    assert second.trust == 1 and len(second.model.records) == 2
    assert second.model.gain == pytest.approx(3j, rel=1e-3)
    errors = [inverse_error_db(each, rapp) for each in (first.model, second.model.scaled(1 / 3j))]
    assert errors[1] < errors[0] - 2
    third = fitted(rapp, played, second.model, below_db=20, seed=7)
    assert (
        inverse_error_db(third.model.scaled(second.model.gain / 3j / third.model.gain), rapp) < errors[1] + 1
    )


def test_earlier_captures_are_forgotten_once_the_amplifier_changes(first):
    def changed(u):
        return rapp(u, saturation=1.0)

    second = fitted(changed, earlier=first.model, seed=6)
    assert second.trust <= 0.01
    assert error_db(changed(FRESH)[ROWS], second.model.apply(FRESH)[ROWS]) < -57


def test_slow_memory_is_kept_and_a_receivers_wander_is_not():
    def heated(u):
        heat = signal.lfilter([1 / 200], [1, 1 / 200 - 1], np.abs(np.tile(u, 2)) ** 2)[len(u) :]
        return rapp(u) * (1 - 0.5 * heat)

    model = fitted(heated).model
    assert model.has_slow_memory and error_db(heated(FRESH)[ROWS], model.looped(FRESH)[ROWS]) < -55
    wandering = fitted(lambda u: rapp(u) * np.exp(0.02j * np.sin(np.arange(len(u)) / 170)))
    assert not wandering.model.has_slow_memory
    assert 10 * np.log10(wandering.wander) == pytest.approx(-37, abs=1)
    assert error_db(rapp(FRESH)[ROWS], wandering.model.apply(FRESH)[ROWS]) < -55


def test_a_stored_model_is_the_same_and_a_damaged_one_is_refused(first, tmp_path):
    (text, arrays), path = stored_pa_model(first.model), tmp_path / "amplifier.json"
    path.write_text(text)
    loaded = load_pa_model(path, arrays)
    assert np.array_equal(loaded.apply(X), first.model.apply(X))
    assert np.array_equal(loaded.records[0].pair.y, first.model.records[0].pair.y)
    for name in ("nothing", "trap 0 0", "expected", "knee", "other|x"):
        document = json.loads(text)
        document["functions"][-1][1] = name
        path.write_text(json.dumps(document))
        with pytest.raises(InputError, match="restore it"):
            load_pa_model(path, arrays)


def test_cross_terms_join_only_for_an_amplifier_that_has_them(first):
    def crossed(u):
        return (
            rapp(u)
            + 0.05 * np.roll(u, 2) * np.roll(np.abs(u), 5)
            - 0.05j * np.roll(u, 3) * np.roll(np.abs(u), 1)
        )

    assert not any(each.is_cross for each in first.model.functions)
    assert error_db(crossed(FRESH)[ROWS], fitted(crossed).model.apply(FRESH)[ROWS]) < -60


def test_what_a_narrow_receiver_cuts_off_does_not_leak_into_the_fit():
    """Most would leak from the ends of the rows where they lie on a peak."""
    x = np.roll(X, ROWS.start - np.argmax(np.abs(X)))
    y = rapp(x, 0.8)
    heard = np.fft.ifft(np.fft.fft(y) * (np.abs(np.fft.fftfreq(len(y))) < 0.14)) + noise_like(y, 60, 5)
    model = fit_amplifier(Pair(x, heard, ROWS, (-0.135, 0.135)), BANDS).model
    assert error_db(rapp(FRESH, 0.8)[ROWS], model.apply(FRESH)[ROWS]) < -58


def test_a_curve_that_the_capture_shows_to_be_flat_is_not_driven_past_it():
    def model(saturation):
        basis = (Function("phase", f"limiter {saturation} 4"), Function("phase", "knee 0.98"))
        return PaModel(basis, np.array([1, 1 + 0j]), np.zeros((1, 2), complex), LEVELS + 0j, 1.0)

    assert model(0.6).ceiling(None) <= 1 and model(1.2).ceiling(None) > 1.5


def test_a_model_that_leaves_distortion_is_not_followed_far_past_its_capture():
    def ceiling(residual):
        basis, kept = (Function("phase", "limiter 0.9 1"),), KeptCapture(Pair(X, X, ROWS), np.array(residual))
        return PaModel(basis, np.ones(1), np.zeros((1, 1)), LEVELS + 0j, 1.0, records=(kept,)).ceiling(None)

    assert ceiling([1, 1]) == 2 and 1 < ceiling([1, 2]) < 1.2
