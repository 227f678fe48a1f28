"""Skew, gain steps, spurs and corrupt samples: each is taken out and named, and nothing else is."""

import re

import numpy as np
import pytest
from scipy import signal

from support.amplifiers import band_limited, noise_like, rapp
from vldpd import InputError, Receiver, amplifier, design_from_capture
from vldpd.model.captures import Feedback, condition, excerpt
from vldpd.model.captures.delay import advance

N = 8192
X, TIME = band_limited(N, 1), np.arange(N)
Y = Receiver(snr_db=55, delay=20.4, phase_degrees=70)(rapp(X))


def skewed(y, late):
    return y.real + 1j * advance(y.imag + 0j, -late, periodic=True).real


def stepped(y, *steps):
    return y * np.prod([np.where(at > TIME, 1, ratio) for at, ratio in steps], axis=0)


def with_spur(y, frequency, level_db):
    return y + Y.std() * 10 ** (level_db / 20) * np.exp(2j * np.pi * frequency * np.arange(len(y)))


def corrupted(y, reach=1.0, places=(90, 700, 701, 702, 2500, 4100, 6000, N - 60)):
    y = y.copy()
    y[list(places)] = reach * np.exp(2j * np.pi * np.random.default_rng(0).random(len(places)))
    return y


def left_db(result, truth=rapp(X)):  # noqa: B008
    """Beside a gain and the time reference."""
    columns = np.stack([advance(truth, d, periodic=True) for d in (-0.2, 0, 0.2)], axis=1)
    got = result.pa_output[32:-32]
    columns = columns[result.start + 32 :][: len(got)]
    return 10 * np.log10(np.var(got - columns @ np.linalg.lstsq(columns, got)[0]) / np.var(got))


@pytest.mark.parametrize(
    ("y", "phrase"),
    [
        (
            Y.imag + 1j * np.roll(Y.real, -1),
            "(Q 1 sample before I); it is the receiver's, so check how the words",
        ),
        (skewed(Y, 0.1), "(Q 0.1 samples after I); it is the receiver's, so match"),
        (skewed(Y, -2.6), "(Q 2.6 samples before I)"),
        (skewed(Y, 40), "(Q 40 samples after I)"),
        (
            stepped(Y, (3000, 10 ** (-1 / 20))),
            "a step of the gain out of the PA output (-1.00 dB and +0.0° at sample 3,000)",
        ),
        (stepped(Y, (500, 2j**0.1), (6000, 0.5), (7000, 1.02)), "+0.17 dB and +0.0° at sample"),
        (with_spur(Y, 0.173, -30), "a spur out of the PA output (-30 dBc at 0.173 cycles"),
        (
            with_spur(with_spur(Y, 0.0312, -20), 0.5, -45),
            "spurs out of the PA output (-20 dBc at 0.0312 cycles",
        ),
        (corrupted(Y), "corrupt samples near 90, 701, 2,500 and 3 more; replaced 8 "),
        (corrupted(Y, 1e9), "corrupt samples near 90, 701, 2,500 and 3 more; replaced 8 "),
    ],
    ids=["word", "skew", "more skew", "long skew", "step", "steps", "spur", "spurs", "corrupt", "wild"],
)
def test_a_fault_is_taken_out_and_named(y, phrase):
    result = condition(X, y)
    (warning,) = result.warnings
    assert phrase in warning and left_db(result) < -54 and result.passband == (-0.5, 0.5)
    assert not any("wander" in each or "drift" in each for each in result.notes)


@pytest.mark.parametrize(
    ("done", "length"),
    [
        (np.clip((TIME - 3000) / 30, 0, 1), "30"),
        (np.clip((TIME - 3000) / 1000, 0, 1), "1,000"),
        (-np.expm1(-np.maximum(TIME - 3000, 0) / 150), "(29|30)."),
    ],
    ids=["short", "long", "settling"],
)
def test_a_step_that_takes_its_time_is_taken_out(done, length):
    result = condition(X, Y * 10 ** (-done / 20))
    (warning,) = result.warnings
    assert re.search(rf"a step .*-1\.00 dB .* over {length} samples", warning) and left_db(result) < -54


@pytest.mark.parametrize("reach", [1, 16])
def test_two_samples_in_a_hundred_may_be_corrupt(reach):
    y, random = Y.copy(), np.random.default_rng(0)
    y[random.choice(N, N // 50, replace=False)] = reach * random.uniform(-1, 1, (N // 50, 2)) @ [1, 1j]
    result = condition(X, y)
    (warning,) = result.warnings
    assert "corrupt" in warning and left_db(result) < -54 and len(result.pa_output) > N - 100


@pytest.mark.parametrize("linearized", [False, True])
def test_all_at_once_beside_the_other_faults_of_a_receiver(linearized):
    truth = X if linearized else rapp(X)
    faults = {"frequency_offset": 1e-3, "drift_ppm": 60, "wander_degrees": 5, "dc_db": -35, "delay": 7.7}
    y = stepped(Receiver(snr_db=55, **faults)(truth)[:N], (5000, 1.1))
    result = condition(X, corrupted(skewed(with_spur(y, -0.21, -30), 1)), linearized=linearized)
    assert len(result.warnings) == 4 and left_db(result, truth) < -52
    assert all(word in " ".join(result.warnings) for word in ("skew", "spur", "gain", "corrupt"))


@pytest.mark.parametrize("phase_degrees", [0, 50])
def test_a_transmitters_skew_stays(phase_degrees):
    y = Receiver(snr_db=55, phase_degrees=phase_degrees)(rapp(skewed(X, 0.3)))
    result = condition(X, y)
    (warning,) = result.warnings
    assert "the transmitter has a skew between I and Q (Q 0.3" in warning
    assert left_db(result, y) < -60


def test_where_a_capture_cannot_tell_whose_a_fault_is_the_settings_decide():
    y = with_spur(skewed(X + noise_like(X, 55, 0), 0.2), 0.3, -35)  # a linear amplifier, at a phase of 0
    both = ("skew", "spur")
    for fault, warning in zip(both, condition(X, y).warnings, strict=True):
        assert "cannot tell" in warning and f'receiver_faults = ["{fault}"], or transmitter_faults' in warning
    ours, theirs = (
        condition(X, y, feedback=Feedback(**{key: both})) for key in ("faults", "transmitter_faults")
    )
    assert ours.warnings == theirs.warnings == ()
    assert left_db(ours, X) < -54 and left_db(theirs, y) < -60


@pytest.mark.parametrize("name", ["traps", "doherty"])
@pytest.mark.parametrize(
    "x",
    [
        np.tile(band_limited(512, 2), N // 512),
        np.exp(0.2j * TIME) + np.exp(0.31j * TIME) + np.exp(-0.13j * TIME),
        X * np.where(TIME < 3000, 0.3, 1),
        X * (TIME % 2048 < 900),
    ],
    ids=["repeats", "tones", "power step", "bursts"],
)
def test_what_an_amplifier_makes_of_a_stimulus_is_no_fault(name, x):
    y = amplifier(name)(x / np.abs(x).max())
    result = condition(x, y := y + noise_like(y, 70, 0))
    assert result.warnings == () and np.array_equal(result.pa_output, y)


def test_a_step_between_two_bursts_is_found():
    x = X * (TIME % 2048 < 900)
    result = condition(x, stepped(rapp(x) + noise_like(x, 55, 0), (3500, 0.9)))
    assert "a step of the gain" in result.warnings[0] and left_db(result, rapp(x)) < -54


def test_a_transmitters_leakage_is_neither_a_spur_nor_a_narrow_receiver():
    truth = rapp(X + 0.01 + 0.02 * X.conj())
    result = condition(X, Receiver(snr_db=55, frequency_offset=1e-3)(truth))
    assert result.warnings == () and result.passband == (-0.5, 0.5) and left_db(result, truth) < -54


def test_a_fault_cannot_be_named_for_both_ends():
    with pytest.raises(InputError, match='both name "spur"'):
        design_from_capture(X, Y, receiver_faults=["spur", "dc"], transmitter_faults=["spur"])


def test_a_spur_is_found_between_the_lines_of_a_stimulus_that_repeats():
    y = np.tile(rapp(X[:1000] * signal.windows.tukey(1000, 0.1)), 8)
    result = condition(
        X[:1000] * signal.windows.tukey(1000, 0.1), with_spur(y + noise_like(y, 55, 0), 0.0502, -35)
    )
    assert [round(spur.frequency, 5) for spur in result.faults.spurs] == [0.0502]


def test_distortion_that_a_predistorter_cancelled_is_no_narrow_receiver():
    played = X
    for _ in range(8):
        played = played + 0.9 * X - rapp(played)
    result = condition(played, rapp(played) + noise_like(X, 55, 0))
    assert result.passband == (-0.5, 0.5) and result.warnings == ()


@pytest.mark.parametrize("oversampling", [200, 800])
def test_narrow_speech_is_kept_whole_and_a_drop_in_it_is_seen(oversampling):
    x = band_limited(1 << 15, 3, 1 / oversampling) * np.exp(2j * np.pi * np.arange(1 << 15) * 20 / (1 << 15))
    y = rapp(x) * (1 - 0.1 * signal.lfilter([1 / 300], [1, 1 / 300 - 1], np.abs(x) ** 2))
    y = np.roll(y, 57) + noise_like(y, 45, 0)
    result = condition(x, y)
    assert result.warnings == () and len(result.pa_output) > len(x) - 100
    result = condition(x, np.delete(y, np.s_[25000:25040]))
    assert "dropped samples" in result.warnings[0] and result.start + len(result.pa_output) < 25000


@pytest.mark.parametrize(("rate", "late"), [(1, 0), (1, -9000), (1.25, 21000)])
def test_of_a_long_capture_only_the_part_around_the_peak_is_conditioned(monkeypatch, rate, late):
    monkeypatch.setattr(excerpt, "_PROBE", 2048)
    monkeypatch.setattr(excerpt, "_CHUNK", 8192)
    monkeypatch.setattr(excerpt.find_excerpt, "__defaults__", (4096,))
    x = band_limited(1 << 16, 4) * (1 + 0.3 * np.exp(-(((np.arange(1 << 16) - 30000) / 500) ** 2)))
    y = Receiver(snr_db=55, delay=late, feedback_rate=rate, frequency_offset=1e-3)(rapp(x)).conj()
    result = condition(x, y, feedback=Feedback(rate))
    assert abs(result.start + 2048 - np.abs(x).argmax()) < 64 and len(result.pa_input) > 4000
    assert np.array_equal(result.pa_input, x[result.start :][: len(result.pa_input)])
    assert result.delay == pytest.approx(late, abs=0.1) and left_db(result, rapp(x)) < -54
    assert "longer than a model needs" in result.notes[0] and result.warnings == ()


def test_a_short_stimulus_is_found_in_a_long_silence():
    y = np.concatenate([np.zeros(300_000), rapp(X), np.zeros(100_000)])
    kept = excerpt.find_excerpt(X, y + noise_like(y, 30, 0), 1, 20_000).received
    assert kept.start < 300_000 and 300_000 + N < kept.stop == kept.start + 40_000
