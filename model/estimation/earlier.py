"""The PA model of folders of versions 1 and 2. It still predicts, but holds nothing that a new capture can join."""

from dataclasses import dataclass

import numpy as np

from vldpd.model.arrays import Complex
from vldpd.model.form.compensator import Compensator

_FLAT = 0.1  # of the wanted gain: the slope at which those versions stopped the drive


@dataclass(frozen=True)
class Overdrive:
    """Past the input magnitude `start`, where the gain is `gain`, at a relative excess d = |u| / start − 1:

    |y| = |gain| · start · (1 + slope · s),  arg(y / u) = arg(gain) + turn · s,  s = (1 − exp(−decay · d)) / decay
    """

    start: float
    gain: tuple[float, float]  # real and imaginary part
    slope: float
    decay: float
    turn: float

    def __post_init__(self) -> None:
        if not (self.start > 0 and self.decay > 0 and np.isfinite([*self.gain, self.slope, self.turn]).all()):
            raise ValueError("the curve past the capture's peak is out of range")

    def extra(self, u: Complex) -> Complex:
        """What to add to a model that holds its gain past `start`."""
        excess = np.maximum(np.abs(u) / self.start - 1, 0)
        run = -np.expm1(-self.decay * excess) / self.decay
        change = (1 + self.slope * run) / (1 + excess) * np.exp(1j * self.turn * run) - 1
        return u * complex(*self.gain) * change


@dataclass(frozen=True)
class EarlierModel:
    """`inside` covers the inputs that were captured, and `beyond` those past their peak."""

    inside: Compensator
    beyond: Overdrive | None = None

    def apply(self, u: Complex) -> Complex:
        y = self.inside.apply(u)
        return y if self.beyond is None else y + self.beyond.extra(u)

    @property
    def peak(self) -> float:
        return self.beyond.start if self.beyond else np.inf

    @property
    def has_slow_memory(self) -> bool:
        return any(term.is_slow for term in self.inside.terms)

    def ceiling(self, peak: float | None) -> float | None:
        if (curve := self.beyond) is None:
            return peak
        steepness = abs(complex(*curve.gain)) * curve.slope / _FLAT
        return min(curve.start * min(1 + float(np.log(max(steepness, 1))) / curve.decay, 2), peak or np.inf)
