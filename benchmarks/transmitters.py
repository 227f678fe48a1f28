"""Random simulated transmitters, in plain NumPy. They are circuits in outline, and share no code with any model.

Each draws a curve, one to three kinds of memory, perhaps a slow effect, a drive, a signal and a receiver's noise.
All take their input as one period. Seeds under 3,000 served to develop the PA model, which is reported on later ones.
"""

from collections.abc import Callable

import numpy as np
from amplifiers import Case
from numpy.fft import fft, fftfreq, ifft
from numpy.typing import NDArray
from reference import Wave
from scipy import signal

Real = NDArray[np.float64]
Curve = Callable[[Real], Wave]  # the output for an input magnitude; it saturates near 1
Random = np.random.Generator
RMS, SAMPLE_RATE = 0.3, 100e6


def _rapp(r: Real, saturation: float, smoothness: float) -> Real:
    return r / (1 + (r / saturation) ** (2 * smoothness)) ** (0.5 / smoothness)


def _soft(random: Random) -> Curve:
    smoothness, turn, corner = random.uniform(1.2, 3), random.uniform(-0.45, 0.45), random.uniform(0.5, 1.5)
    return lambda r: _rapp(r, 1, smoothness) * np.exp(1j * turn * r**2 / (corner + r**2))


def _class_ab(random: Random) -> Curve:
    """Its gain first rises, as the transistor leaves cut-off."""
    soft, rise, width = _soft(random), random.uniform(0.05, 0.2), random.uniform(0.15, 0.35)
    turn = random.uniform(-0.1, 0.1)
    return lambda r: soft(r) * (1 - (rise + 1j * turn) / (1 + (r / width) ** 2))


def _doherty(random: Random) -> Curve:
    knee, corner = random.uniform(0.38, 0.5), random.uniform(0.015, 0.06)
    peaking = random.uniform(0.8, 1) * np.exp(1j * random.uniform(-0.3, 0.3))
    smoothness, turn = random.uniform(2, 3), random.uniform(-0.25, 0.25)

    def curve(r: Real) -> Wave:
        excess = corner * (np.logaddexp(0, (r - knee) / corner) - np.logaddexp(0, -knee / corner))
        both = _rapp(r, 1.15 * knee, smoothness) + peaking * _rapp(excess, 1.05 - 1.15 * knee, 2.5)
        return both * np.exp(1j * turn * r**2 / (1 + r**2))

    return curve


CURVES = {"soft": _soft, "class AB": _class_ab, "Doherty": _doherty}
MEMORIES = ("matches", "bias", "echo", "two paths")
SLOW = ("", "", "", "", "thermal", "traps")


def _match(random: Random, width: float) -> Callable[[Real], Wave]:
    """A resonator off tune, and a weak reflection. Its gain is 1 at the carrier."""
    centre, half = random.uniform(-0.4, 0.4) * width, random.uniform(1.5, 4) * width
    echo, late = random.uniform(0, 0.06) * np.exp(2j * np.pi * random.random()), random.uniform(0.7, 3)

    def response(f: Real) -> Wave:
        return (1 + echo * np.exp(-2j * np.pi * f * late)) / (1 + 1j * (f - centre) / half)

    return lambda f: response(f) / response(np.zeros(1)) * np.exp(1j * f / half)


def _resampled(z: Wave, count: int) -> Wave:
    return z if count == len(z) else signal.resample(z, count)


def _trapped(power: Real, release: float) -> Real:
    """The highest recent power, which decays over `release` samples."""
    lead = int(8 * release)
    decay = np.arange(lead + len(power)) / release
    held = np.maximum.accumulate(np.log(np.pad(power, (lead, 0), "wrap") + 1e-300) + decay)
    return np.exp(held - decay)[lead:]


def _amplifier(random: Random, width: float, peak: float) -> tuple[Callable[[Wave], Wave], str]:
    name = str(random.choice(list(CURVES)))
    curve, slow = CURVES[name](random), str(random.choice(SLOW))
    memories = random.choice(MEMORIES, random.integers(1, 4), replace=False).tolist()
    rate = int(random.choice([1, 2]))  # at 2, distortion past the Nyquist frequency does not alias
    before, after = _match(random, width), _match(random, width)
    resonance, quality, sag = (random.uniform(*each) for each in ((0.15, 0.6), (1, 4), (0.02, 0.1)))
    echo = random.uniform(0.01, 0.05) * np.exp(2j * np.pi * random.random())
    late, skew, second = random.uniform(1, 4), random.uniform(-0.6, 0.6), random.uniform(0.1, 0.3)
    memory_samples = np.exp(random.uniform(np.log(60), np.log(1500)))
    depth = random.uniform(0.02, 0.08) * np.exp(1j * random.uniform(-0.8, 0.8))

    # The drive at which the signal's peak, at the mean gain, lies `headroom_db` below saturation.
    headroom_db = random.uniform(-1.5, -0.3) if random.random() < 0.15 else random.uniform(0.7, 3)
    levels = RMS * np.sqrt(-np.log(np.linspace(0.005, 0.995, 100)))
    drives = np.geomspace(0.2, 3, 200) / peak
    reached = [abs(levels @ curve(each * levels)) / (levels @ levels) * peak for each in drives]
    drive = np.interp(abs(curve(np.array([3.0]))[0]) * 10 ** (-headroom_db / 20), reached, drives)

    def amplify(u: Wave) -> Wave:
        v = drive * _resampled(np.asarray(u, complex), rate * len(u))
        f = rate * fftfreq(len(v))
        if "matches" in memories:
            v = ifft(fft(v) * before(f))
        supply, power = 1.0, np.abs(v) ** 2
        if "bias" in memories:
            s = 1j * f / (resonance * width)
            supply = np.maximum(1 - sag * ifft(fft(power) * s / (quality + s + quality * s**2)).real, 0.5)

        def stage(z: Wave) -> Wave:
            return supply**1.3 * curve(np.abs(z) / supply) * np.exp(1j * np.angle(z))

        def transistors(z: Wave) -> Wave:
            if "two paths" not in memories:
                return stage(z)
            other = 1.15 * ifft(fft(z) * np.exp(-2j * np.pi * f * skew))
            return (1 - second) * stage(z) + second * stage(other)

        y = transistors(v)
        if "echo" in memories:
            y = transistors(v + echo * ifft(fft(y) * np.exp(-2j * np.pi * f * late)))
        if slow == "thermal":
            y = y * (
                1 - 2 * depth * ifft(fft(np.minimum(power, 2)) / (1 + 2j * np.pi * f * memory_samples)).real
            )
        if slow == "traps":
            charge = _trapped(power, rate * memory_samples)
            y = y * (1 - depth * charge / (1 + charge))
        if "matches" in memories:
            y = ifft(fft(y) * after(f))
        return _resampled(y, len(u)) / drive

    return amplify, ", ".join(filter(None, (name, *memories, slow, "saturated" * int(headroom_db < 0))))


def noise_signal(random: Random, count: int, width: float, papr_db: float) -> Wave:
    """Noise in the band, clipped and filtered to the PAPR."""
    inside = np.abs(fftfreq(count)) < width / 2
    x = ifft(random.normal(size=(count, 2)) @ [1, 1j] * inside)
    for _ in range(16):
        x = ifft(fft(x / np.maximum(np.abs(x) / x.std() / 10 ** (papr_db / 20), 1)) * inside)
    return RMS * x / x.std()


def transmitter(seed: int, samples: int = 16384) -> Case:
    """The stimulus has this many samples. The fresh signal has the same PAPR, and is twice as long."""
    random = np.random.default_rng([seed, 0])
    width, papr_db, snr_db = 1 / random.uniform(4, 6.5), random.uniform(7, 9.5), random.uniform(38, 55)
    amplifier, parts = _amplifier(random, width, RMS * 10 ** (papr_db / 20))
    x, fresh = (noise_signal(random, count, width, papr_db) for count in (samples, 2 * samples))
    bandwidth = width * SAMPLE_RATE
    return Case(amplifier, x, fresh, SAMPLE_RATE, bandwidth, 1.09 * bandwidth, snr_db, parts)
