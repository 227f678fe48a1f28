"""The input that makes a plant linear: the target to which a compensator is fitted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from vldpd.model.analysis.metrics import decibels, energy
from vldpd.model.arrays import Complex
from vldpd.model.errors import InputError
from vldpd.model.form.levels import limit_magnitude

Plant = Callable[[Complex], Complex]

_STEP = 0.7
_MAX_CALLS = 60
_EXACT_DB = -80.0  # far below what any compensator reaches
_GOOD_DB, _USELESS_DB = -40.0, -15.0


def linear_gain(x: Complex, y: Complex) -> complex:
    """The g that minimises ‖y − g·x‖."""
    return complex(np.vdot(x, y) / energy(x))


def first_order_input(plant: Plant, x: Complex) -> Complex:
    """The paper's 2I − S."""
    return 2 * x - plant(x)


@dataclass(frozen=True, eq=False)
class Inverse:
    """`ideal` is the best input found. The figures are NMSE: before, after, and between two equal calls."""

    ideal: Complex
    start_db: float
    residual_db: float
    noise_db: float

    @property
    def converged(self) -> bool:
        return self.residual_db <= max(-60.0, self.noise_db + 3)

    @property
    def doubt(self) -> str | None:
        if self.residual_db <= max(-50.0, self.noise_db + 6):
            return None
        return (
            f"even the best input found leaves an error of {self.residual_db:.1f} dB: the amplifier is too "
            "saturated for the wanted gain at the signal's peaks; lower the drive or the gain"
        )

    def check(self) -> None:
        """Refuse a result that is neither good nor a clear improvement."""
        needed = min(max(_GOOD_DB, self.start_db - 10), _USELESS_DB)
        if not self.converged and self.residual_db > needed:
            raise InputError(
                f"the amplifier has no inverse at this drive: iterating took the error only from "
                f"{self.start_db:.1f} to {self.residual_db:.1f} dB; lower the drive or the gain, "
                'raise the peak, or set fit_target = "first_order"'
            )


def _equalizer(x: Complex, y: Complex) -> Complex:
    """Per frequency bin, roughly the inverse of the plant's linear response; where x is empty, of its gain.

    Without it the iteration diverges wherever the response turns by more than a quarter of a cycle.
    """
    gain = linear_gain(x, y)
    spectrum_x, spectrum_y = np.fft.fftshift(np.fft.fft([x, y]), axes=1)
    cross, power = (
        ndimage.uniform_filter1d(each * spectrum_x.conj(), max(len(x) // 32, 1))
        for each in (spectrum_y, spectrum_x)
    )
    prior = 1e-2 * energy(x)
    response = np.fft.ifftshift((cross + prior * gain) / (power.real + prior))
    return response.conj() / np.maximum(np.abs(response) ** 2, abs(gain) ** 2 / 16)


def true_inverse(
    plant: Plant,
    x: Complex,
    peak: float | None = None,
    *,
    start: Complex | None = None,
    first_answer: Complex | None = None,
    calls: int = _MAX_CALLS,
    goal_db: float = _EXACT_DB,
) -> Inverse:
    """Iterate u ← u + step · (x − plant(u)) within `peak`, halving the step whenever the error grows.

    With no `peak`, the plant is never given more than twice the magnitude that its linear response asks for.
    A known `first_answer` saves two calls, and leaves the plant's noise unmeasured.
    """
    u = limit_magnitude(x if start is None else start, peak)
    y = plant(u) if first_answer is None else first_answer
    reference, noise = energy(x), energy(plant(u) - y) / 2 if first_answer is None else 0.0
    equalizer = _equalizer(u, y)
    ceiling = peak or 2 * float(np.abs(np.fft.ifft(equalizer * np.fft.fft(x))).max())
    first = error = energy(x - y)
    step, slow = _STEP, 0
    for _ in range(calls):
        if decibels(error, reference) < goal_db or step < _STEP / 16 or slow == 3:
            break
        trial = limit_magnitude(u + step * np.fft.ifft(equalizer * np.fft.fft(x - y)), ceiling)
        answer = plant(trial)
        trial_error = energy(x - answer)
        slow = slow + 1 if trial_error > 0.98 * error else 0
        if trial_error < error:
            u, y, error = trial, answer, trial_error
        else:
            step /= 2
    return Inverse(u, *(decibels(each, reference) for each in (first, error, noise)))
