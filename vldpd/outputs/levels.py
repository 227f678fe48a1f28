"""Writing a stimulus, and what a core makes of it, so that both play at one level."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from vldpd.model.arrays import Complex
from vldpd.model.captures import write_waveform
from vldpd.model.captures.formats import holds_counts
from vldpd.model.captures.raw import FULL_SCALE
from vldpd.model.form.levels import largest_rail
from vldpd.model.remarks import Remarks

_HEADROOM = 1.41  # 3 dB over a stimulus's peak, for what a predistorter adds
_LEAST_COUNTS = 128  # a stimulus with a higher peak is in a converter's counts already
_LOWEST_FRACTION = 1 / 8  # from here to 1, a full scale is taken as 1, which is what other tools do


def _own_scale(stimulus: Complex) -> float:
    """Counts of int16 for one unit. The stimulus alone decides it, so every command and round finds the same."""
    peak = float(np.abs(stimulus).max())
    if not 0 < peak < _LEAST_COUNTS:
        return 1.0
    full_scale = 2.0 ** math.ceil(math.log2(_HEADROOM * peak))
    return FULL_SCALE / (1.0 if _LOWEST_FRACTION <= full_scale <= 1 else full_scale)


def _largest(path: Path, samples: Complex) -> float:
    """The full scale of a .wv file is a magnitude, and that of the others is for I and Q."""
    return float(np.abs(samples).max()) if path.suffix.lower() == ".wv" else largest_rail(samples)


def write_at_one_level(
    stimulus: Complex, waveforms: Mapping[Path, Complex], sample_rate: float | None, format: str | None
) -> None:
    """Files of whole numbers share one scale, on which none clips. A .wv file states the stimulus's rms."""
    remarks, scale = Remarks(), _own_scale(stimulus)
    counted = [path for path in waveforms if holds_counts(path, format)]
    largest = scale * max((_largest(path, waveforms[path]) for path in counted), default=0)
    if (halvings := math.ceil(math.log2(max(largest / (FULL_SCALE + 0.49), 1)))) > 0:
        scale /= 2**halvings
        if not any(each is stimulus for each in waveforms.values()):
            remarks.warn(
                f"{counted[0]}: the stimulus leaves no headroom, so this file is {6.02 * halvings:.2f} dB lower; "
                "write the stimulus on the same scale with --stimulus-output, and raise the gain by as much"
            )
    rms = scale * float(np.sqrt(np.mean(np.abs(stimulus) ** 2)))
    for path, samples in waveforms.items():
        factor = scale if path in counted else 1.0
        remarks.note(*write_waveform(path, factor * samples, sample_rate=sample_rate, format=format, rms=rms))
        if factor != 1:
            headroom_db = 20 * math.log10(FULL_SCALE / (factor * _largest(path, samples) or 1))
            remarks.note(f"{path}: scaled by {factor:g}, which leaves {headroom_db:z.1f} dB of headroom")
