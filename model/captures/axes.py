"""Knowing a column of times or indices by its values, where no name tells."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from vldpd.model.arrays import Real
from vldpd.model.captures.waveform import Wanted, Waveform, blocks
from vldpd.model.errors import InputError

_FEWEST_RISES = 12  # noise rises so many times in a row once in 13! = 6e9 tries
_RISES_PER_FALL = 100  # a time may start again with each frame


def rises_evenly(values: ArrayLike) -> bool:
    """Whether a column climbs as an index or a rounded time does."""
    steps = np.diff(np.real(values).astype(float))
    return len(steps) > 1 and steps.min() >= 0 and 0 < steps.max() < 3 * steps.mean()


def _turns(values: Real) -> tuple[int, int]:
    """How many steps rise, and how many fall."""
    rises = falls = 0
    for part in blocks(len(values) - 1):
        rises += int(np.sum(values[1:][part] > values[:-1][part]))
        falls += int(np.sum(values[1:][part] < values[:-1][part]))
    return rises, falls


def is_axis_of(axis: Real, rail: Real) -> bool:
    """Whether `axis` all but never falls, while `rail` swings. In a ramp of power neither I nor Q swings."""
    rises, falls = _turns(axis)
    if rises < _FEWEST_RISES:
        return len(axis) > 3 and bool(np.all(np.diff(axis[: _FEWEST_RISES + 1]) == 1)) and not falls
    return rises >= _RISES_PER_FALL * falls and min(_turns(rail)) > 0


def uneven_warning(path: Path | str, times: ArrayLike) -> tuple[str, ...]:
    """For a time that strays from a straight line by more than rounding to its printed digits could explain."""
    times = np.real(times).astype(float)
    steps = np.diff(times)
    if len(steps) < _FEWEST_RISES or steps.min() < 0 or not steps.any():
        return ()
    stray = np.abs(times - np.linspace(times[0], times[-1], len(times))).max()
    if stray <= max(steps.mean(), 0 if steps.all() else steps[steps > 0][-1]):
        return ()
    return (
        f"{path}: its times are not evenly spaced, but the samples are taken as if they were; "
        "export it with a fixed step, and with no rows missing",
    )


def one_rail_error(path: Path | str, cure: str) -> InputError:
    return InputError(
        f"{path}: has an index or time and one real column, but a waveform needs both I and Q; "
        f"export both, or pass two such files as I_FILE,Q_FILE, or {cure} if the columns are I and Q"
    )


def without_axis(path: Path | str, waveform: Waveform, wanted: Wanted, cure: str) -> Waveform:
    """Two unnamed columns were read as I and Q. If one is a time, the other becomes the samples, in place."""
    samples = waveform.samples
    for axis, rail in ((samples.real, samples.imag), (samples.imag, samples.real)):
        if is_axis_of(axis, rail):
            if not wanted.real:
                raise one_rail_error(path, cure)
            warnings = waveform.warnings + uneven_warning(path, axis[next(blocks(len(axis)))])
            for part in blocks(len(samples)):
                samples[part] = rail[part].copy()
            notes = (*waveform.notes, f"{path}: took the column that only rises for a time or an index")
            return replace(waveform, notes=notes, warnings=warnings, real=True)
    return waveform
