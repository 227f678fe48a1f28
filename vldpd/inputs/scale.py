"""The full scale of the core's words, and what the user must know of it."""

import numpy as np

from vldpd.model.analysis.metrics import decibels
from vldpd.model.arrays import Complex
from vldpd.model.captures.words import is_integer
from vldpd.model.errors import InputError
from vldpd.model.form.levels import Levels, choose_full_scale, choose_levels, largest_rail
from vldpd.model.form.reduction import Reduction
from vldpd.model.remarks import Remarks
from vldpd.records.settings import Settings

_WEAKEST = 2.0**-12  # of the full scale


def _check_full_scale(given: float | None, rail: float) -> None:
    if given is not None and not _WEAKEST * given < rail <= given:
        raise InputError(
            f"full_scale is {given:g}, but the stimulus's I and Q reach {rail:g}; give the value of the DAC's "
            "full-scale word in the stimulus's units, such as 32768 for 16-bit words or 1 for fractions"
        )


def find_levels(
    x: Complex, ideal: Complex, settings: Settings, remarks: Remarks, at_least: float = 0
) -> Levels:
    """For the stimulus x and its ideal input. Without a `full_scale`, it is `at_least` that of an earlier round."""
    given, peak = settings.amplifier.full_scale, settings.amplifier.peak
    before, after = largest_rail(x), largest_rail(ideal)
    _check_full_scale(given, before)
    levels = choose_levels(x, [ideal], peak, at_least, given)
    needed_db, room_db = (decibels(each**2, before**2) for each in (after, levels.full_scale))
    headroom = f"the correction needs {max(needed_db, 0):.1f} dB of headroom above the stimulus, and has {room_db:.1f}"
    if after > levels.full_scale:
        remarks.warn(
            f"{headroom}, so the core's output saturates at the peaks; scale the stimulus down by "
            f"{np.ceil(10 * (needed_db - room_db)) / 10:.1f} dB, and raise the gain after the DAC by as much"
        )
    else:
        remarks.note(headroom)
    if given is None and before > 8 and is_integer(x):
        remarks.note(
            f"the stimulus is whole numbers, and the core's full scale of {levels.full_scale:g} is vldpd's choice, not "
            "the format's own; to feed the core the DAC's words as they are, set full_scale, such as 32768"
        )
    return levels


def with_reduction(
    levels: Levels, reduction: Reduction | None, x: Complex, settings: Settings, at_least: float = 0
) -> Levels:
    """`levels` are for the reduced signal, but the full scale must also hold the stimulus x before reduction.

    `at_least` is the full scale of an earlier round.
    """
    if reduction is None:
        return levels
    given = settings.amplifier.full_scale
    _check_full_scale(given, largest_rail(x))
    scale = given or max(levels.full_scale, choose_full_scale(x, earlier=at_least, uncut=True))
    share = levels.full_scale / scale
    return Levels(scale, share * levels.limit, levels.peak and share * levels.peak, reduction)
