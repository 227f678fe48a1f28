"""Whether a stimulus can give a good predistorter."""

import numpy as np

from vldpd.model.analysis.bands import Bands
from vldpd.model.analysis.spectrum import power_spectrum
from vldpd.model.arrays import Complex, loudest

_NARROWEST = 0.15  # of the wanted band
_FEWEST_LINES = 8  # spectral lines, each about two bins wide


def narrow_stimulus_warning(x: Complex, bands: Bands) -> str | None:
    """Judged by the effective bandwidth (Σp)² / Σp² of the spectrum p."""
    segment = max(1 << 13, int(64 / bands.main))  # enough bins for a narrow band to be told from tones
    density = power_spectrum(loudest(x, max(1 << 16, 4 * segment)) / np.abs(x).max(), segment)[1]
    bins = density.sum() ** 2 / (density @ density)
    tones = bins < 2 * _FEWEST_LINES and bins < len(density) / 64
    if not tones and (bands.main == 1 or bins / len(density) > _NARROWEST * bands.main):
        return None
    found = (
        "only a few tones"
        if tones
        else f"only {100 * bins / len(density) / bands.main:.0f}% of the bandwidth"
    )
    return (
        f"the stimulus is too narrow to train on: it holds {found}, so it shows little of the amplifier's memory, "
        "and the figures hold for no wider signal; train on a modulated signal that fills the band"
    )
