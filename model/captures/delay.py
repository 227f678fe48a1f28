"""Finding a delay to the nearest sample, and shifting a signal by a fraction of one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, signal

from vldpd.model.arrays import Complex, as_waveform


@dataclass(frozen=True)
class Match:
    """y[n] ∝ x[n − lag] · exp(2πj · frequency · n), where y is the conjugate capture if `mirrored`."""

    lag: int
    frequency: float
    mirrored: bool
    coherence: float = 0.0  # the share of the power of y, where the two overlap, that this explains


def find_delay(reference: ArrayLike, observed: ArrayLike) -> int:
    """The circular delay d, of either sign, at which observed[n] is most like reference[n − d]."""
    x, y = as_waveform(reference, "the reference"), as_waveform(observed, "the observed signal")
    if not (x.any() and y.any()):
        return 0
    n = max(len(x), len(y))
    strength = np.abs(fft.ifft(fft.fft(centred(y), n) * fft.fft(centred(x), n).conj()))
    # A signal that repeats has equal peaks: take the nearest.
    lags = (np.flatnonzero(strength >= strength.max() * (1 - 1e-6)) + n // 2) % n - n // 2
    return int(lags[np.argmin(np.abs(lags))])


def centred(x: Complex) -> Complex:
    """`x` at a peak near 1 and without its mean, so that neither units nor an offset sway a correlation."""
    x = x / np.abs(x).max()
    return x - x.mean()


def advance(x: Complex, samples: float, *, periodic: bool = False) -> Complex:
    """x(n + samples), by band-limited interpolation. Unless `x` is periodic, the result rings at its ends."""
    size = len(x) if periodic else fft.next_fast_len(len(x))
    spectrum = fft.fft(x, size)
    spectrum *= np.exp(2j * np.pi * samples * fft.fftfreq(size))
    return fft.ifft(spectrum, overwrite_x=True)[: len(x)]


def derivative(x: Complex) -> Complex:
    """By a windowed differentiator, which unlike a transform does not ring from the ends of a record."""
    k = np.arange(1, 16)
    half = (-1.0) ** k / k * np.kaiser(31, 8)[16:]
    return signal.oaconvolve(x, np.concatenate([-half[::-1], [0], half]), "same")


def derotate(y: Complex, frequency: float, first: int = 0) -> Complex:
    """`y` without a frequency offset in cycles per sample. Its first sample has the index `first`."""
    return y * np.exp(-2j * np.pi * frequency * np.arange(first, first + len(y))) if frequency else y


def find_match(x: Complex, y: Complex, *, mirrors: bool = True) -> Match:
    """The lag, frequency offset and spectral inversion that best relate `y` to `x`, both `centred`.

    A frequency offset of one cycle over the capture cancels the plain cross-correlation. It only rotates the
    differential signal z[n] · conj(z[n − 1]) by a constant phase, so correlating those gives a second
    candidate lag. Each candidate is scored at its own best frequency.
    """
    best, best_score = Match(0, 0.0, False), 0.0
    x_turns = _turns(x)
    for mirrored in (False, True)[: 1 + mirrors]:
        z = y.conj() if mirrored else y
        for lag in dict.fromkeys((peak_lag(x, z), peak_lag(x_turns, _turns(z)))):
            score, frequency = _best_frequency(x, z, lag)
            # Real signals and tones match in several ways, so prefer the simplest unless another is clearly better.
            if score > 1.1 * best_score:
                best, best_score = Match(lag, frequency, mirrored), score
    z = derotate(y.conj() if best.mirrored else y, best.frequency)
    lag = peak_lag(x, z)
    return Match(lag, best.frequency, best.mirrored, coherence(x, z, lag))


def coherence(x: Complex, y: Complex, lag: int) -> float:
    """The share of the power of y[n] that x[n − lag] explains, where they overlap."""
    x, y = x[max(-lag, 0) : len(y) - lag], y[max(lag, 0) : len(x) + lag]
    return float(abs(np.vdot(x, y)) ** 2 / max(np.vdot(x, x).real * np.vdot(y, y).real, 1e-300))


def _turns(x: Complex) -> Complex:
    turns = x[1:] * x[:-1].conj()
    return turns - turns.mean()


def peak_lag(x: Complex, y: Complex) -> int:
    """The peak of the linear correlation, which among equal matches is the one that overlaps most."""
    correlation = signal.correlate(y.astype(np.complex64), x.astype(np.complex64), method="fft")
    return int(np.argmax(np.abs(correlation))) - (len(x) - 1)


def _best_frequency(x: Complex, y: Complex, lag: int) -> tuple[float, float]:
    """The height and frequency of the strongest line in y[n] · conj(x[n − lag])."""
    first, stop = max(0, lag), min(len(y), len(x) + lag)
    product = (y[first:stop] * x[first - lag : stop - lag].conj()).astype(np.complex64)
    size = fft.next_fast_len(4 * len(product))
    lines = np.abs(fft.fft(product, size))
    k = int(np.argmax(lines))
    below, peak, above = (float(lines[j % size]) for j in (k - 1, k, k + 1))
    curvature = 2 * peak - below - above
    offset = (above - below) / (2 * curvature) if curvature > 0 else 0.0
    return peak, ((k + offset) / size + 0.5) % 1 - 0.5
