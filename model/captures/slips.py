"""Sample-slip detection: the delay block by block. A slope in it is a drifting clock, and a step a dropped sample."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import signal, stats

from vldpd.model.arrays import Complex, Real
from vldpd.model.captures.delay import advance
from vldpd.model.captures.timing import measure_timing

REACH = 3  # samples either side of the overall lag in which each block's own delay is sought
MIN_COHERENCE = 0.4  # a hard limiter keeps π/4; unrelated blocks of 64 independent samples, about 0.05
QUIET = 0.05  # a block with less than this share of the input's mean power is not judged
_NARROW = 1 / 32  # of the sample rate: under this, 64 independent samples are more than a block of 2,048
_FASTEST = 1e-3  # of a drift; crystals are within a tenth of this
_DRIFT_BLOCKS, _FEWEST_BLOCKS = 48, 6
_NOTICEABLE = 0.2  # samples of drift over the whole capture; the fit of the receiver finds what is less
_BATCH = 1 << 18  # samples


@dataclass(frozen=True)
class Stretch:
    """y[first:stop] follows x[(n − delay) mod len(x)]. Indices are the capture's."""

    first: int
    stop: int
    delay: float
    breaks: tuple[int, ...]  # where the delay jumps, other than at an end of the input


class _Blocks:
    """For each block of y: its `delays` beyond `lag` from the looped x, its `coherence` there, and the `power` of x.

    The input fills the share `occupied` of the sample rate.
    """

    def __init__(
        self,
        x: Complex,
        y: Complex,
        lag: int,
        occupied: float,
        starts: NDArray[np.intp],
        counts: NDArray[np.intp],
        reach: int,
    ) -> None:
        self.reach = reach + round(REACH * max(_NARROW / occupied - 1, 0) * 2)
        batches = np.array_split(
            np.arange(len(starts)),
            min(len(starts), 1 + len(starts) * (counts.max() + 2 * self.reach) // _BATCH),
        )
        self._grid = np.concatenate(
            [self._correlated(x, y, lag, starts[each], counts[each]) for each in batches]
        )
        blocks, best = np.arange(len(starts)), np.clip(self._grid.argmax(axis=1), 1, 4 * self.reach - 1)
        below, peak, above = (self._grid[blocks, best + step] for step in (-1, 0, 1))
        offset = np.clip((above - below) / np.maximum(2 * (2 * peak - below - above), 1e-12), -1, 1)
        self.delays: Real = (best + offset) / 2 - self.reach
        self.coherence: Real = self._grid.max(axis=1)
        inputs = [
            x.take(np.arange(first, first + count) - lag, mode="wrap")
            for first, count in zip(starts, counts, strict=True)
        ]
        self.power: Real = np.array([np.vdot(each, each).real for each in inputs]) / counts
        self.heard = self.power > QUIET * self.power.mean()
        self.related = self.heard & (self.coherence > MIN_COHERENCE)
        self._independent = np.minimum(counts * occupied, 64) if occupied < _NARROW else 64
        self._is_narrow, self._costs = occupied < _NARROW, np.zeros(len(starts))
        if self._is_narrow:
            self._refine(x, y, lag, starts, counts)

    def _correlated(
        self, x: Complex, y: Complex, lag: int, starts: NDArray[np.intp], counts: NDArray[np.intp]
    ) -> Real:
        """Each block's coherence at delays from −reach to reach, in half samples."""
        places, reach, guard = np.arange(counts.max()), self.reach, 64
        blocks = y.take(starts[:, None] + places, mode="clip") * (places < counts[:, None])
        whole = x.take(
            starts[:, None] - lag + np.arange(-reach - guard, len(places) + reach + guard), mode="wrap"
        )
        ends = signal.windows.tukey(whole.shape[1], 2 * guard / whole.shape[1])
        half = advance((whole * ends).ravel(), -0.5).reshape(whole.shape)
        grid, shifts = np.empty((len(starts), 4 * reach + 2)), np.arange(2 * reach + 1)
        for k, phase in enumerate((whole[:, guard:-guard], half[:, guard:-guard])):
            sums = np.cumsum(np.pad(np.abs(phase) ** 2, ((0, 0), (1, 0))), axis=1)
            energy = np.take_along_axis(sums, counts[:, None] + shifts, axis=1) - sums[:, shifts]
            energy *= np.sum(np.abs(blocks) ** 2, axis=1)[:, None]
            match = np.abs(signal.fftconvolve(phase, blocks[:, ::-1].conj(), "valid", axes=1)) ** 2
            grid[:, k::2] = (match / np.maximum(energy, 1e-18))[:, ::-1]
        return grid[:, :-1]

    def _refine(
        self, x: Complex, y: Complex, lag: int, starts: NDArray[np.intp], counts: NDArray[np.intp]
    ) -> None:
        """In a block of a narrow signal, with its few cycles, distortion passes for a delay. So a model is fitted."""
        for k in np.flatnonzero(self.related):
            whole, rows = round(self.delays[k]), np.arange(starts[k], starts[k] + counts[k])
            for _ in range(2):  # a long shift would bring one end of the block round to the other
                timing = measure_timing(x.take(rows - lag - whole, mode="wrap"), y[rows], 0.0, 0.0)
                self.delays[k] = whole + timing.delay
                if abs(timing.delay) < REACH:
                    break
                whole = round(self.delays[k])
            self.coherence[k], self._costs[k] = (
                1 - timing.floor - max(timing.memory_error, 0),
                timing.delay_cost,
            )
        # So few cycles are also alike by chance, but not as closely as the capture's best.
        errors = (1 - self.coherence) * self.power / self.power.mean()
        self.related &= errors < max(0.1, 10 * errors[self.heard].min())

    def slipped(self, delay: float) -> NDArray[np.bool_]:
        """A block has slipped from `delay` only if its own also fits better than chance would make it."""
        if not self._is_narrow:
            loss = self.coherence - self._grid[:, round(2 * np.clip(delay + self.reach, 0, 2 * self.reach))]
        else:
            loss = self._costs * (self.delays - delay) ** 2
        by_chance = 13 / self._independent * (1 - self.coherence) + 1e-6
        return np.asarray((np.abs(self.delays - delay) > 0.6) & (loss > by_chance))


def _block_edges(period: int, length: int, lag: int, occupied: float) -> NDArray[np.intp]:
    """Blocks that never straddle an end of the input. Less than a block beyond such an end is left out."""
    overlap = min(length, period + lag) - max(0, lag)
    longest = max(2048, min(16 / occupied, overlap // 8))
    block = int(min(np.clip(64 / occupied, 128, longest), max(overlap // 2, 64)))
    ends = np.unique([0, *range(lag % period, length, period), length])
    pieces = [
        np.linspace(first, stop, (stop - first) // block + 1).round().astype(np.intp)
        for first, stop in itertools.pairwise(ends)
        if stop - first >= block
    ]
    return np.unique(np.concatenate(pieces)) if pieces else ends[:0]


def find_drift(x: Complex, y: Complex, lag: int, occupied: float) -> float:
    """The samples of delay that y gains in each sample, roughly, or 0 unless its delays lie on a sloping line.

    y follows the looped x at about `lag`. A dropped sample gives a step, which no line fits as well.
    """
    edges = _block_edges(len(x), len(y), lag, occupied)
    if len(edges) <= _FEWEST_BLOCKS:
        return 0.0
    some = np.unique(np.linspace(0, len(edges) - 2, _DRIFT_BLOCKS).astype(int))
    starts, counts = edges[some], np.diff(edges)[some]
    blocks = _Blocks(x, y, lag, occupied, starts, counts, int(8 + _FASTEST * len(y)))
    times, delays = (starts + counts / 2)[blocks.related], blocks.delays[blocks.related]
    if len(times) < _FEWEST_BLOCKS:
        return 0.0
    slope, offset = stats.siegelslopes(delays, times)
    on_line = np.quantile(np.abs(delays - slope * times - offset), 0.8)
    straight = on_line < 0.04 + 0.012 / occupied  # a narrow signal's delay is vaguer
    return float(slope) if straight and abs(slope) * np.ptp(times) > max(_NOTICEABLE, 8 * on_line) else 0.0


def find_stretch(
    x: Complex, y: Complex, lag: int, occupied: float, blank: NDArray[np.bool_]
) -> Stretch | None:
    """The longest stretch of `y` that follows the looped `x` at one delay near `lag`, or None if none does.

    `occupied` is the share of the sample rate that `x` fills. `blank` marks where `y` is silent.
    """
    edges = _block_edges(len(x), len(y), lag, occupied)
    if len(edges) < 2:
        return None
    blocks = _Blocks(x, y, lag, occupied, edges[:-1], np.diff(edges), REACH)
    delays, coherence, heard, related = blocks.delays, blocks.coherence, blocks.heard, blocks.related
    if not related.any():
        return None

    # The commonest delay. A drop of one sample makes two clusters, with the overall peak between them.
    inside = related & (np.abs(delays) < blocks.reach - 0.25)  # the others lie at or beyond the reach
    ranked = np.sort(delays[inside if inside.any() else related])
    near = np.searchsorted(ranked, ranked + 0.3) - np.searchsorted(ranked, ranked - 0.3)
    commonest = np.flatnonzero(near == near.max())
    delay = float(np.median(ranked[np.abs(ranked - ranked[commonest[len(commonest) // 2]]) < 0.5]))
    places = np.flatnonzero(blank)
    loud = np.abs(x[(places - lag) % len(x)]) ** 2 > blocks.power.mean() / 2
    lost = np.histogram(places[loud], edges)[0] > 1
    good = ((related & ~blocks.slipped(delay)) | ~heard) & ~lost

    # A drop inside the first or last block shows no jump in delay, only a far worse fit than the others'.
    judged = np.flatnonzero(good & heard)
    if len(judged) >= 8:
        worst = max(0.02, 2 * (1 - coherence[judged[1:-1]].min()))
        for k in judged[1 - coherence[judged] > worst]:
            rows = np.arange(edges[k], edges[k + 1])
            good[k] = _has_few_errors(x.take(rows - lag - round(delay), mode="wrap"), y[rows])

    changes = np.flatnonzero(np.diff(good, prepend=False, append=False)).reshape(-1, 2)
    if not changes.size:
        return Stretch(0, 0, lag + delay, (int(edges[0]),))
    low, high = max(changes, key=lambda run: np.count_nonzero(related[run[0] : run[1]]))
    inner = [k for k in (low, high) if 0 < k < len(good) and (edges[k] - lag) % len(x)]
    # The break may lie inside the last block that passed, or in the quiet ones after it.
    passed = low + np.flatnonzero(related[low:high])
    if len(passed):
        low, high = passed[0] + 1 if low in inner else low, passed[-1] if high in inner else high
    return Stretch(
        int(edges[low]), int(edges[max(low, high)]), lag + delay, tuple(int(edges[k]) for k in inner)
    )


def _has_few_errors(x: Complex, y: Complex) -> bool:
    """Whether so few samples spoil a block that they are corrupt, and not out of step."""
    errors = np.sort(np.abs(y - x * np.vdot(x, y) / np.vdot(x, x)) ** 2)
    return bool(errors[-4:].sum() > errors.sum() / 2 or errors[-12] < np.mean(np.abs(y) ** 2) / 4)
