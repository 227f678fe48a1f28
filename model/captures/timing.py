"""Estimating the fractional delay and the frequency offset against a small PA model.

If the capture were compared with the input itself, the amplifier's distortion would act as noise in both
estimates.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, signal

from vldpd.model.arrays import Complex, around_peak
from vldpd.model.captures.delay import advance, derivative, derotate

MARGIN = 16  # samples lost at each end of an interpolated capture
MAX_OWN_DELAY = 0.25  # in samples: up to this, aligned data's apparent delay may be the amplifier's memory
MAX_ROWS = 32_768
CHUNK = 32_768
ORDERS = 6
MEMORY = 4
_LEAST_DELAY_COST = 1e-7  # that of a signal oversampled 6,000 times; one tone has none, and so no delay


@dataclass(frozen=True)
class Timing:
    """y[n] ≈ amplifier(x)(n − delay) · exp(2πj · frequency · n). Errors are powers relative to the signal's."""

    delay: float
    delay_cost: float  # a small delay d, if left in, costs this times d²
    memory_error: float  # what the amplifier's memory adds to a memoryless model's error
    frequency: float
    frequency_error: float  # what the offset would cost if left in
    frequency_score: float  # the offset in standard errors
    floor: float  # what the model with memory leaves: noise and finer distortion
    rows: int


def measure_timing(x: Complex, y: Complex, delay: float, frequency: float) -> Timing:
    """Refine first guesses by Gauss-Newton steps.

    The delay is the one at which a memoryless polynomial of `x` best explains `y`. That defines the time
    reference, for an amplifier with memory too.
    """
    rows = sample_rows(len(x))
    basis: Complex = np.linalg.qr(model_terms(x, rows))[0]
    static = basis[:, :ORDERS]
    phase_rate: Complex = 2j * np.pi * (rows - rows.mean()).astype(np.complex128)
    size = len(x)
    slope = None
    for _ in range(8):
        aligned = advance(derotate(y, frequency), delay)
        z = aligned[rows]
        if slope is None:
            # The capture's own derivative would carry its noise, so take the input's, with the mean gain.
            gain = np.vdot(x[rows], z) / np.vdot(x[rows], x[rows])
            slope = _residual(static, derivative(x)[rows]) * complex(gain)
        residual = _residual(basis, z)
        turn = _residual(basis, (z - residual) * phase_rate)
        total = _energy(z)
        frequency_step = np.vdot(turn, residual).real / max(_energy(turn), 1e-6 * total * size**2)
        static_residual = _residual(static, z) - frequency_step * turn
        cost = max(_energy(slope) / total, _LEAST_DELAY_COST)
        delay_step = -np.vdot(slope, static_residual).real / (cost * total)
        longest = max(0.5, 0.05 / np.sqrt(cost))  # over which a narrow signal's slope holds
        frequency += frequency_step
        delay += float(np.clip(delay_step, -longest, longest))
        if abs(delay_step) < 2e-5 * longest and abs(frequency_step) * size < 1e-6:
            break

    # The residual is not white, so the estimate's scatter is taken from its sums over long blocks.
    sums = np.array([part.sum() for part in np.array_split((turn.conj() * residual).real, 32)])
    scatter = np.linalg.norm(sums) / max(_energy(turn), 1e-300)
    assert slope is not None
    return Timing(
        delay=delay,
        delay_cost=_energy(slope) / total,
        memory_error=(_energy(static_residual) - _energy(residual)) / total,
        frequency=float(frequency),
        frequency_error=frequency**2 * _energy(turn) / total,
        frequency_score=float(abs(frequency) / max(scatter, 1e-300)),
        floor=_energy(residual) / total,
        rows=len(rows),
    )


def causal_lead(x: Complex, y: Complex, timing: Timing) -> float:
    """How much earlier than `timing.delay` the amplifier's answer starts, or 0 unless the capture shows it.

    Memory makes the answer late on average. Taking that out too would need a model with long taps on both
    sides. So the reference moves to where a short causal model fits best, if it fits better than any other.
    """
    if timing.memory_error < 1e-5:
        return 0.0
    part = around_peak(x, MAX_ROWS)
    x, y = x[part] / np.abs(x).max(), derotate(y[part], timing.frequency)
    rows = np.arange(4 * MARGIN, len(x) - 4 * MARGIN)
    y = y * signal.windows.tukey(len(y), 6 * MARGIN / len(y))  # or its ends would ring
    columns = [x[rows] * np.abs(x[rows]) ** k for k in range(ORDERS)]
    for past in (x[rows - lag] for lag in range(1, MEMORY + 1)):
        columns += [past, *(each * np.abs(past) ** k for each in (past, x[rows]) for k in (2, 4))]
    causal, two_sided = (np.linalg.qr(each)[0] for each in (np.array(columns).T, model_terms(x, rows)))

    def error(lead: float, basis: Complex = causal) -> float:
        return _energy(_residual(basis, advance(y, timing.delay - lead)[rows]))

    best = optimize.minimize_scalar(error, bounds=(0, MAX_OWN_DELAY), options={"xatol": 2e-3})
    margin = 100 * best.fun / len(rows) + 1e-8 * _energy(y)
    clearly = best.fun + margin < min(error(0), error(0, two_sided))
    return float(best.x) if clearly and 0.02 < best.x < MAX_OWN_DELAY - 0.01 else 0.0


def interpolate(x: Complex, y: Complex, delay: float) -> Complex:
    """y(n + delay) by sinc interpolation, without `MARGIN` samples at each end.

    The unknown samples beyond the ends cause ringing: one at distance d leaves the sinc's tail, (−1)^n / (n +
    d), which decays too slowly to trim off. A few such tails approximate all of them, so they are fitted to
    the residual of a PA model driven by `x`, and subtracted.
    """
    z = advance(y, delay)
    n = len(z)
    distances = 3.0 ** np.arange(int(np.log(n) / np.log(3)) + 1) * MARGIN - MARGIN + 0.5

    def tails(rows: NDArray[np.intp]) -> NDArray[np.float64]:
        reach = np.concatenate([rows[:, None] + distances, (n - 1 - rows)[:, None] + distances], axis=1)
        return (1 - 2 * (rows % 2))[:, None] * np.sqrt(np.tile(distances, 2) + MARGIN) / reach

    # Every row near the ends, where the tails are large, and a sample of the rest.
    ends = np.arange(MARGIN, min(n - MARGIN, MAX_ROWS // 4))
    rows = np.unique(np.concatenate([ends, n - 1 - ends, sample_rows(n)]))
    terms = model_terms(x, rows)
    weights = np.linalg.lstsq(np.hstack([terms, tails(rows)]), z[rows], rcond=1e-9)[0][terms.shape[1] :]
    for first in range(MARGIN, n - MARGIN, CHUNK):
        rows = np.arange(first, min(first + CHUNK, n - MARGIN))
        z[rows] -= tails(rows) @ weights
    return z[MARGIN:-MARGIN]


def sample_rows(n: int) -> NDArray[np.intp]:
    """Up to `MAX_ROWS` indices over the whole capture, at random so that they follow no pattern in it."""
    count = n - 2 * MARGIN
    return MARGIN + np.sort(np.random.default_rng(0).choice(count, min(count, MAX_ROWS), replace=False))


def model_terms(x: Complex, rows: NDArray[np.intp], peak: float | None = None) -> Complex:
    """A memory polynomial's terms as columns, the `ORDERS` memoryless ones first."""
    peak = np.abs(x[rows]).max() if peak is None else peak
    now = x[rows] / peak
    columns = [now * np.abs(now) ** k for k in range(ORDERS)] + [np.ones_like(now), now.conj()]
    for lag in (*range(-MEMORY, 0), *range(1, MEMORY + 1)):
        other = x[rows - lag] / peak
        columns.append(other)
        if abs(lag) <= 2:
            columns += [other * np.abs(other) ** 2, now * np.abs(other) ** 2]
    return np.stack(columns, axis=1)


def _residual(basis: Complex, z: Complex) -> Complex:
    return z - basis @ (z.conj() @ basis).conj()


def _energy(z: Complex) -> float:
    return float(np.vdot(z, z).real)
