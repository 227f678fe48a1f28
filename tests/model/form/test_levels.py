"""The default full scale: near the peak that the core needs, with room for a fresh signal."""

import numpy as np
import pytest

from vldpd.model.form.levels import choose_full_scale, choose_levels, largest_rail


def noise(seed, count=16384):
    """Four times oversampled."""
    spectrum = np.zeros(count, complex)
    spectrum[: count // 4] = np.random.default_rng(seed).normal(size=(count // 4, 2)) @ [1, 1j]
    return np.fft.ifft(spectrum)


@pytest.mark.parametrize("size", [1e-3, 0.55, 0.81, 0.93, 1.7, 20000])
def test_no_bit_is_wasted_at_any_level(size):
    x = noise(0)
    x *= size / largest_rail(x)
    assert 1.25 * size <= choose_full_scale(x, [1.02 * x]) <= 1.5 * size


def test_a_fresh_signal_of_twice_the_length_almost_always_fits():
    fits = []
    for seed in range(100):
        x, fresh = noise(seed), noise(seed + 100, 32768)
        fits.append(largest_rail(fresh) / fresh.std() <= choose_full_scale(x) / x.std())
    assert sum(fits) >= 96


def test_a_bounded_modulation_gets_no_room_for_fresh_peaks():
    x = np.exp(1j * np.pi / 4 * np.arange(1, 400, 2))
    assert choose_full_scale(x, [1.1 * x]) == 1


def test_far_peaks_of_the_output_are_held_without_room():
    x = noise(1)
    y = x.copy()
    y[100] = 4 * largest_rail(x)
    assert 4 < choose_full_scale(x, [y]) / largest_rail(x) < 4.5


def test_a_given_or_earlier_full_scale_stays_while_it_holds_the_signals():
    x = noise(2)
    x /= largest_rail(x)
    assert choose_levels(x, [x], None, given=3.3).full_scale == 3.3
    assert [choose_levels(x, [1.1 * x], None, earlier).full_scale for earlier in (1.2, 4)] == [1.2, 4]
    assert choose_levels(x, [1.3 * x], None, 1.2).full_scale >= 1.25 * 1.3
