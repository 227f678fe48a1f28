"""What a receiver can do to a capture, as data, and how it is undone."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import signal

from vldpd.model.arrays import Complex, Real
from vldpd.model.captures.front_end import resampled
from vldpd.model.captures.gain_steps import GainStep, stepped_gain
from vldpd.model.captures.skew import advance_rails
from vldpd.model.captures.spurs import Spur

Fault = Literal["dc", "image", "skew", "spur"]  # those that a transmitter can have too
_WEAKEST_RESPONSE = 0.3


@dataclass(frozen=True)
class Calibration:
    """A receiver alone. Each pair is a real and an imaginary part. `dc` was seen beside a signal of that `rms`."""

    taps: tuple[tuple[float, float], ...]  # of its response, the middle one at n, with a mean gain of 1
    dc: tuple[float, float]
    image: tuple[float, float]
    rms: float
    passband: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if len(self.taps) % 2 == 0 or not np.isfinite([*np.ravel(self.taps), *self.dc, *self.image]).all():
            raise ValueError("the calibration is not an odd number of finite taps")

    def response(self, frequency: Real) -> Complex:
        taps = np.array(self.taps) @ [1, 1j]
        return signal.freqz(taps, worN=frequency, fs=1)[1] * np.exp(2j * np.pi * frequency * (len(taps) // 2))

    def equalized(self, y: Complex, offset: float) -> Complex:
        """y, whose carrier lies at `offset`, with the response undone as far as the receiver passes anything."""
        grid = np.fft.fftfreq(4096)
        response = self.response(grid - offset)
        inverse = response.conj() / np.maximum(np.abs(response) ** 2, _WEAKEST_RESPONSE**2)
        reach = min(4 * len(self.taps), 2047, len(y))
        taps = np.roll(np.fft.ifft(inverse), reach)[: 2 * reach + 1]
        return signal.oaconvolve(np.pad(y, reach, "wrap"), taps, "valid")


@dataclass(frozen=True, eq=False)
class Faults:
    """What is removed, in the order in which that is done. Times and frequencies are in the capture's samples."""

    skew: float = 0.0  # by how much Q is later than I
    spurs: tuple[Spur, ...] = ()
    dc: complex = 0
    image: complex = 0  # y = z + image · conj(z) + dc
    drift: float = 0.0
    steps: tuple[GainStep, ...] = ()
    wander: Real | None = None

    @property
    def counts(self) -> tuple[int, int, int]:
        return bool(self.skew), len(self.spurs), len(self.steps)

    def slow_gain(self, count: int) -> Complex:
        """Of the steps and the wander."""
        gain = stepped_gain(self.steps, count)
        return gain if self.wander is None else gain * np.exp(1j * self.wander)

    def undone(self, y: Complex, calibration: Calibration | None, offset: float) -> Complex:
        """y without them, and itself if there are none. Its carrier lies at `offset`."""
        if self.skew:
            y = advance_rails(y, 0, self.skew)
        for spur in self.spurs:
            y = y - spur.amplitude * spur.tone(np.arange(len(y)) - len(y) / 2)
        if self.dc or self.image:
            y = (y - self.dc - self.image * (y - self.dc).conj()) / (1 - abs(self.image) ** 2)
        if calibration:
            y = calibration.equalized(y, offset)
        if self.drift:
            y = resampled(y, 1 + self.drift, -self.drift * len(y) / 2, len(y))
        return y / self.slow_gain(len(y)) if self.steps or self.wander is not None else y

    def suffered(self, z: Complex) -> Complex:
        """What a small change z of the undone capture is in the capture as it came, but for a calibration."""
        z = z * self.slow_gain(len(z))
        if self.drift:
            z = resampled(z, 1 / (1 + self.drift), self.drift * len(z) / 2 / (1 + self.drift), len(z))
        z = z + self.image * z.conj()
        return advance_rails(z, 0, -self.skew) if self.skew else z


@dataclass(frozen=True)
class Left:
    """What a capture still has, since it is or may be the transmitter's."""

    dc: complex = 0
    image: complex = 0
    skew: float = 0.0
