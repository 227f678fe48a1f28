"""Extra training records that keep a predistorter sound below and above the level of its stimulus.

Least squares spends its accuracy where the signal's power is. Left alone, it would trade the small signals of a
lightly loaded carrier for a little less error at full drive, and do anything at all past the highest peak.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from vldpd.model.analysis.bands import Bands
from vldpd.model.analysis.metrics import FLOOR_DB, decibels, energy, score
from vldpd.model.arrays import Complex, Real, around_peak, loudest
from vldpd.model.fitting.inverse import Plant, true_inverse
from vldpd.model.fitting.least_squares import Guard, thinned
from vldpd.model.fitting.pairs import Pair, unexcited

BACK_OFF_DB = (4, 10, 20)
_SAMPLES, _FEWEST_SAMPLES = 2048, 256  # at each level
_CALLS = 8
# An ACLR of −60 dBc, which is asked of any core in back-off unless the amplifier alone is worse.
_CLEAN = 1e-6
_ROUNDING_SHARE = 0.4  # of that
# The weight of a relative error in back-off, against the same at full drive, where that ACLR is asked. It falls
# fast as the amplifier alone gets worse, since the core then has an easy task there.
_STAKE, _STAKE_POWER = 10.0, 1.5
_IN_BAND = 1e-3  # of that weight, inside the band
_MARGIN_DB, _FIRMER = 1.5, 10.0  # a level with less margin than this gets that many times the weight
_FAINTEST = 3e-7  # carrier leakage under −65 dBc is left alone
_OVERDRIVE, _OVERDRIVE_WEIGHT = 1.5, 0.01  # amplitudes


@dataclass(frozen=True, eq=False)
class BackOff:
    """The stimulus at a lower `level` with its ideal input, and the amplifier's ACLR there without DPD."""

    ideal: Pair
    level: float
    bare_aclr_db: float

    @property
    def _allowed(self) -> float:
        """The ACLR that a core must keep here, as a ratio."""
        return float(max(10 ** (self.bare_aclr_db / 10), _CLEAN))

    def noise_limit_db(self, bands: Bands) -> float:
        """The white noise, against the signal at full drive, that would take the rounding's whole share."""
        return decibels(_ROUNDING_SHARE * self._allowed * self.level**2, bands.main)

    def spared_by(self, core: Plant, model: Plant, bands: Bands) -> bool:
        """Whether the rounding noise of `core`, which computes `model`, leaves this level its margin."""
        x, rows = self.ideal.x, self.ideal.rows
        leakage_db = score(x[rows], x[rows], (x + core(x) - model(x))[rows], bands).aclr_db
        own_db = score(x[rows], x[rows], x[rows], bands).aclr_db
        added = 10 ** ((leakage_db or FLOOR_DB) / 10) - 10 ** ((own_db or FLOOR_DB) / 10)
        return bool(added <= _ROUNDING_SHARE * self._allowed)

    def firmness(self, model: Plant, bands: Bands) -> float:
        """The factor on this level's weight that `model` calls for."""
        x, rows = self.ideal.x, self.ideal.rows
        aclr_db = score(x[rows], x[rows], (x + model(x) - self.ideal.y)[rows], bands).aclr_db or FLOOR_DB
        return _FIRMER if aclr_db > decibels(self._allowed, 1) - _MARGIN_DB else 1.0

    def guard(self, bands: Bands, firmness: float = 1.0) -> Guard:
        x = self.ideal.x[self.ideal.rows]
        grid, outside = np.fft.fftfreq(len(x)), unexcited(x)
        weight = _STAKE * (_CLEAN / self._allowed) ** _STAKE_POWER

        def emphasis(frequency: Real) -> Real:
            share = np.interp(frequency, grid, outside, period=1) ** 2
            return np.sqrt(weight * (_IN_BAND + firmness * share)) * bands.emphasis(frequency) / self.level

        return Guard(self.ideal, thinned(emphasis, bands.far))


def find_back_off(
    plant: Plant, x: Complex, bands: Bands, peak: float | None, length: int = 0
) -> list[BackOff]:
    """From the loudest part of `x`, played at each level in turn. The plant is given at least `length` samples."""
    count = min(_SAMPLES, len(x) // len(BACK_OFF_DB))
    if count < _FEWEST_SAMPLES or not bands.adjacent:
        return []
    edge = count // 16
    part = loudest(x, count) * signal.windows.tukey(count, 2 * edge / count)
    levels = [10 ** (-each / 20) for each in BACK_OFF_DB]
    stepped = np.concatenate([level * part for level in levels])
    stepped = np.pad(stepped, (0, max(length - len(stepped), 0)))
    bare = plant(stepped)
    ideal = true_inverse(plant, stepped, peak, first_answer=bare, calls=_CALLS, goal_db=-100).ideal
    found = []
    for k, level in enumerate(levels):
        rows = range(k * count + edge, (k + 1) * count - edge)
        aclr_db = score(stepped[rows], stepped[rows], bare[rows], bands).aclr_db
        if aclr_db is not None:
            found.append(
                BackOff(Pair(stepped[: rows.stop + edge], ideal[: rows.stop + edge], rows), level, aclr_db)
            )
    return found


def overdrive_guard(training: Pair) -> Guard:
    """The stimulus past its peak, where the gain should stay as it was there. It has only a small weight."""
    part = around_peak(training.x[training.rows], _SAMPLES)
    x, u = training.x[training.rows][part], training.y[training.rows][part]
    share = np.abs(x) / np.abs(x).max()
    knots = np.linspace(0, 1, 9)
    columns = np.maximum(1 - np.abs(share[:, None] - knots) / knots[1], 0) * x[:, None]
    bends = np.diff(np.eye(len(knots)), axis=0) * np.sqrt(1e-5 * energy(x))
    gains = np.linalg.lstsq(np.vstack([columns, bends]), np.pad(u, (0, len(bends))))[0]
    memory = u - columns @ gains
    wanted = _OVERDRIVE * (x * np.interp(_OVERDRIVE * share, knots, gains) + memory)
    return Guard(Pair(_OVERDRIVE * x, wanted, range(len(x))), _OVERDRIVE_WEIGHT)


def leakage(plant: Plant, x: Complex, uncertainty: float = 0.0) -> complex:
    """The amplifier's output for silence, or 0 unless that is clearly there.

    `uncertainty` is the variance of the estimate beyond the plant's own noise, as a share of the power of `x`.
    """
    faint = 1e-3 * x
    error = plant(faint) - faint
    power = energy(x) / len(x)
    least = max(_FAINTEST * power, 25 * (float(np.var(error)) / len(x) + uncertainty * power))
    return complex(error.mean()) if abs(error.mean()) ** 2 > least else 0j
