"""Steps of a receiver's gain, as when an AGC or an attenuator switches.

The logarithm of each block's gain is fitted by the amplifier's slow memory, a smooth curve and steps. The Bayesian
information criterion (BIC) chooses the curve's degree and the steps, so only a sharp edge counts as one, or a ramp
with sharp corners.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from vldpd.model.analysis.metrics import energy
from vldpd.model.arrays import Complex, Matrix, Real
from vldpd.model.captures.reference import FAINTEST, block_sums
from vldpd.model.captures.timing import MARGIN
from vldpd.model.captures.wander import SLOW_SPANS, envelope_curves

_BLOCKS, _FEWEST_BLOCKS, _MOST_STEPS = 512, 64, 24
# Falls of the BIC. Noise gives about 12 at the best of 512 places. An oscillator's phase is far from white.
_WORTH_TRYING, _SURE, _SURE_OF_PHASE = 20.0, 60.0, 200.0
_STANDS_OUT = 4.0  # a step under this many times the amplifier's own swing must be as many times surer
_SLOW_MEMORY = 0.1  # by how much of itself the gain may follow the power, or warm up: about 1 dB
_DEEPEST_TRAP = 0.92  # −0.7 dB
_CLEAR = 3  # blocks between two steps
_SPANS = (
    1,
    3,
    5,
    7,
    9,
    13,
    17,
    23,
    31,
    41,
    55,
    73,
    97,
    127,
)  # of a ramp, in blocks: each about 4/3 of the last
_TAIL = 5  # lengths, after which a gain has settled to within −95 dB of its step
_RAMPED = 0.2  # a ramp must leave this much less error around it than a sharp step, in nepers: about a fifth


class _Edge(NamedTuple):
    at: int
    length: int = 0
    settles: bool = False


@dataclass(frozen=True)
class GainStep:
    """From the sample `at`, the gain is `ratio` times what it was.

    It gets there in `length` samples around `at`: straight in dB, or if it `settles`, in two time constants.
    """

    at: int
    ratio: complex
    length: int = 0
    settles: bool = False


def _ramp(times: Matrix, at: float, length: float, settles: bool = False) -> Real:
    """The share of a step that is done at each time."""
    lengths = np.maximum((times + 0.5 - at) / max(length, 1) + 0.5, 0)
    return np.asarray(-np.expm1(-2 * lengths) if settles else np.minimum(lengths, 1))


def stepped_gain(steps: tuple[GainStep, ...], count: int) -> Complex:
    """At each sample, over that of the longest stretch."""
    lengths = np.diff([0, *(step.at for step in steps), count])
    levels = np.cumprod([1 + 0j, *(step.ratio for step in steps)])
    gain = np.repeat(levels / levels[np.argmax(lengths)], lengths)
    for step in steps:
        times = np.arange(max(step.at - step.length, 0), min(step.at + _TAIL * step.length, count))
        gain[times] *= step.ratio ** (_ramp(times, step.at, step.length, step.settles) - (times >= step.at))
    return gain


def _from_each(values: Matrix) -> Matrix:
    return np.cumsum(values[::-1], axis=0)[::-1]


class _BlockGains:
    def __init__(self, expected: Complex, y: Complex, block: int) -> None:
        self._block, self._powers, self._products = block, np.abs(expected) ** 2, y * expected.conj()
        self._power = power = np.maximum(block_sums(self._powers, block), 1e-300)
        gains, count = block_sums(self._products, block) / power, len(power)
        heard = (power > 0.02 * power.mean()) & (gains != 0)
        heard[: 1 + MARGIN // block] = heard[(len(y) - MARGIN // 2) // block :] = False
        # A block that its own gain fits badly, as at a peak that the model misses, counts for less.
        scatter = block_sums(np.abs(y) ** 2, block) - np.abs(gains) ** 2 * power
        typical = max(np.median(scatter[heard]) if heard.any() else 0, 1e-8 * power.mean())
        weights = heard * power / np.maximum(scatter, typical)
        self._roots, self.heard = np.sqrt(weights / max(weights.mean(), 1e-300)), int(heard.sum())
        logs = np.zeros((count, 2))
        logs[heard] = np.c_[np.log(np.abs(gains[heard])), np.unwrap(np.angle(gains[heard]))]
        peaks, level = (
            np.maximum.reduceat(self._powers, np.arange(0, len(y), block)),
            power @ power / power.sum(),
        )
        warming = [np.exp(-np.arange(count) / span) for span in SLOW_SPANS]
        self._memory = np.vstack([envelope_curves(power / level, peaks / peaks.max()), warming]).T
        # Unbounded, these curves could cancel one another into a step between two bursts. So each has a row that
        # holds its weight near `_SLOW_MEMORY`, beside the error of a block's gain.
        error = np.sqrt(1 / max(weights.mean(), 1e-300) / block)
        self._prior = np.eye(self._memory.shape[1]) * error / _SLOW_MEMORY
        self._logs = np.pad(logs * self._roots[:, None], ((0, len(self._prior)), (0, 0)))
        self._degrees = [each for each in (2, 4, 8, 16, 32, 64, 128) if each <= self.heard // 4]
        # Its time stands still in silence, or it would bridge a step between two bursts.
        self._heard, times = heard, 2 * np.cumsum(heard) / max(self.heard, 1) - 1
        self._smooth = np.polynomial.legendre.legvander(times, max(self._degrees, default=1) - 1)

    def is_silent(self, at: int) -> bool:
        return not self._heard[at // self._block - 1 : at // self._block + 2].all()

    def _columns(self, places: list[_Edge]) -> Real:
        steps, block = np.zeros((len(self._power), len(places))), self._block
        for column, (at, length, settles) in zip(steps.T, places, strict=True):
            first, stop = max(at - length, 0) // block, (at + _TAIL * length) // block + 1
            powers = self._powers[first * block : stop * block]
            done = _ramp(first * block + np.arange(len(powers)), at, length, settles)
            column[first:stop] = block_sums(powers * done, block) / self._power[first:stop]
            column[stop:] = 1
        prior = np.pad(self._prior, ((0, 0), (len(places), self._smooth.shape[1])))
        return np.vstack([np.hstack([steps, self._memory, self._smooth]) * self._roots[:, None], prior])

    def criteria(self, places: list[_Edge], spans: tuple[int, ...] = (1,)) -> tuple[Real, Real]:
        """The BIC by degree, for magnitude and phase; and the least with one more step at each block.

        The second is for each of the `spans`. That is an odd number of blocks, of steps whose mean is a ramp.
        """
        basis, count = np.linalg.qr(self._columns(places))[0], len(self._roots)

        def along_ramps(values: Matrix) -> Matrix:
            steps = _from_each(values[:count] * self._roots[:, None])
            return np.array([ndimage.uniform_filter1d(steps, span, 0, mode="nearest") for span in spans])

        rises = (_ramp(np.arange(1 - count, count), 0, span) for span in spans)
        sizes = np.array([np.convolve(self._roots**2, rise[::-1] ** 2, "valid") for rise in rises])
        overlaps, now, then = np.cumsum(along_ramps(basis) ** 2, axis=2), list[Real](), list[Real]()
        for degree in self._degrees:
            used = len(places) + self._memory.shape[1] + degree
            left = self._logs - basis[:, :used] @ (basis[:, :used].T @ self._logs)
            error, apart = np.sum(left**2, axis=0), sizes - overlaps[..., min(used, basis.shape[1]) - 1]
            explained = along_ramps(left) ** 2 / np.maximum(apart, 1e-3)[..., None]
            for criteria, each in ((now, error), (then, np.maximum(error - explained, 0))):
                variance = each / (self.heard - used) + 1e-3 * FAINTEST
                criteria.append(self.heard * np.log(variance) + degree * np.log(self.heard))
        return np.array(now), np.min(then, axis=0)

    def swing(self, places: list[_Edge]) -> float:
        """The rms change of the gain's magnitude, but for these steps: mostly the amplifier's slow memory."""
        count = len(self._roots)
        columns, logs = (
            np.c_[self._columns(places)[:count, : len(places)], self._roots],
            self._logs[:count, 0],
        )
        return float(np.std(logs - columns @ np.linalg.lstsq(columns, logs)[0]))

    def sample_of(self, k: int) -> int:
        """Near the start of the block k: where one gain before and another after fit best."""
        first, block = max(k - _CLEAR, 0) * self._block, self._block
        products, powers = (
            np.cumsum(each[first : first + 2 * _CLEAR * block]) for each in (self._products, self._powers)
        )
        fit = np.abs(products) ** 2 / (powers + 1e-300)
        fit += np.abs(products[-1] - products) ** 2 / (powers[-1] * (1 + 1e-12) - powers + 1e-300)
        return first + block + 1 + int(np.argmax(fit[block:-block]))

    def edge_near(self, k: int, span: int) -> _Edge:
        """The step or ramp that fits the samples best, about `span` blocks long and near the start of the block k."""
        block, sharp = self._block, _Edge(self.sample_of(k))
        times = np.arange(
            max(k - span - _CLEAR, 1) * block, min(k + span + _CLEAR, len(self._power) - 1) * block
        )
        powers, products = self._powers[times], self._products[times]
        if not (products.sum() and powers.all()):
            return sharp
        logs, roots = np.log(products / products.sum() / powers + 1e-300), np.sqrt(powers)
        logs = roots * (logs - np.average(logs, weights=powers))

        def misfit(edge: Sequence[float], settles: bool) -> float:
            done = _ramp(times, edge[0], edge[1], settles)
            done = roots * (done - np.average(done, weights=powers))
            return float(np.log(max(energy(logs) - abs(done @ logs) ** 2 / (done @ done + 1e-300), 1e-300)))

        start = np.array([k * block if span > 1 else sharp.at, span * block])
        simplex = start + span * block / 4 * np.array([[0, 0], [1, 0], [0, -2]])
        bounds, options = (
            ((times[0], times[-1]), (2, len(times))),
            {"initial_simplex": simplex, "xatol": 0.25},
        )
        fits = [(misfit(sharp, False) - _RAMPED, sharp)]
        for settles in (False, True):
            found = optimize.minimize(
                misfit, start, (settles,), "Nelder-Mead", bounds=bounds, options=options
            )
            fits.append((found.fun, _Edge(round(found.x[0]), round(found.x[1]), settles)))
        return min(fits)[1]

    def ratios(self, places: list[_Edge]) -> Complex:
        columns, sizes = self._columns(places), []
        columns /= (norms := np.maximum(np.linalg.norm(columns, axis=0), 1e-300))
        for logs, best in zip(self._logs.T, self.criteria(places)[0].argmin(axis=0), strict=True):
            used = len(places) + self._memory.shape[1] + self._degrees[best]
            sizes.append(np.linalg.lstsq(columns[:, :used], logs, rcond=1e-9)[0][: len(places)])
        return np.exp((sizes[0] + 1j * sizes[1]) / norms[: len(places)])


def _is_trapping(step: GainStep, expected: Complex, occupied: float) -> bool:
    """An amplifier's own gain falls a little, and at once, when a peak higher than any for long fills its traps."""
    cycle = max(round(1 / occupied), 4)
    power = np.abs(expected[max(step.at - 200 * cycle, 0) : step.at + 2 * cycle]) ** 2
    curves = power, ndimage.uniform_filter1d(power, 2 * cycle)
    return _DEEPEST_TRAP < abs(step.ratio) < 1 and any(
        np.argmax(each) >= len(power) - 5 * cycle for each in curves
    )


def find_steps(expected: Complex, y: Complex, occupied: float) -> tuple[GainStep, ...]:
    """Those by which y departs from `expected`, which fills the share `occupied` of the sample rate."""
    block = max(2 * MARGIN, len(y) // _BLOCKS, min(round(2 / occupied), len(y) // (2 * _FEWEST_BLOCKS)))
    gains, places = _BlockGains(expected, y, block), list[_Edge]()
    if gains.heard < _FEWEST_BLOCKS:
        return ()
    spans = tuple(span for span in _SPANS if span <= gains.heard // 4)
    while len(places) < min(_MOST_STEPS, gains.heard // 8):
        now, then = gains.criteria(places, spans)
        falls = now.min(axis=0) - then
        falls[1:, :, 1] = 0  # a ramp of the phase alone is wander
        falls = falls.sum(axis=2)
        for row, span in zip(falls, spans, strict=True):
            row[: 2 + span // 2] = row[-2 - span // 2 :] = 0
        for at, *_ in places:
            falls[:, max(at // block - _CLEAR, 0) : at // block + _CLEAR + 1] = 0
        if falls.max() < _WORTH_TRYING:
            break
        which, k = divmod(int(np.argmax(falls)), falls.shape[1])
        if (edge := gains.edge_near(k, spans[which])) in places:
            break
        places = sorted([*places, edge])
    while places:
        whole, ratios = gains.criteria(places)[0].min(axis=0), gains.ratios(places)
        falls = np.array(
            [gains.criteria([p for p in places if p != edge])[0].min(axis=0) - whole for edge in places]
        )
        # A phase that wanders jumps across any gap, and has its ramps.
        falls[[gains.is_silent(at) or length > block for at, length, _ in places], 1] = 0
        sureness = np.maximum(falls[:, 0] / _SURE, falls.sum(axis=1) / _SURE_OF_PHASE)
        sureness *= np.abs(ratios - 1) ** 2 / 4 > FAINTEST
        sureness[np.abs(ratios - 1) < _STANDS_OUT * gains.swing(places)] /= _STANDS_OUT
        if sureness.min() > 1:
            steps = (
                GainStep(edge.at, complex(ratio), *edge[1:])
                for edge, ratio in zip(places, ratios, strict=True)
            )
            return tuple(step for step in steps if not _is_trapping(step, expected, occupied))
        del places[np.argmin(sureness)]
    return ()
