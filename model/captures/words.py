"""Converter words that were saved without their sign: offset binary, or two's complement read as unsigned."""

from dataclasses import dataclass

import numpy as np

from vldpd.model.arrays import Complex, Real
from vldpd.model.captures.waveform import blocks

_FEWEST, _BITS = 64, range(8, 33)
_CENTRED, _CLEARLY = 0.1, 0.3  # ratios of power


@dataclass(frozen=True)
class Reading:
    """Unsigned words of so many bits, taken as `offset` binary or as two's complement."""

    bits: int
    offset: bool

    def signed(self, words: Real) -> Real:
        half = 2.0 ** (self.bits - 1)
        return words - half if self.offset else (words + half) % (2 * half) - half

    def __str__(self) -> str:
        if self.offset:
            return f"read {self.bits}-bit offset binary, by subtracting {1 << self.bits - 1}"
        return f"extended the sign of {self.bits}-bit words"


def is_integer(samples: Complex) -> bool:
    return all(np.all(samples[part] == np.round(samples[part])) for part in blocks(len(samples)))


def is_unsigned(samples: Complex) -> bool:
    """Whether I and Q are whole numbers of a converter's size, and never negative."""
    rails = samples.view(np.float64)
    return len(samples) >= _FEWEST and rails.min() >= 0 and rails.max() >= 128 and is_integer(samples)


def _rails(samples: Complex) -> list[Real]:
    return [samples.real, samples.imag] if samples.imag.any() else [samples.real]


def sign_reading(samples: Complex) -> Reading | None:
    """How to read unsigned words. None unless one reading alone centres them on zero.

    A signal is small more often than large. Its offset-binary words therefore gather in the middle of their range,
    and its two's complement ones at both ends.
    """
    if not is_unsigned(samples) or (bits := int(samples.view(np.float64).max()).bit_length()) not in _BITS:
        return None

    def powers(reading: Reading) -> tuple[float, float]:
        """The whole power, and that of the mean."""
        whole = centre = 0.0
        for rail in _rails(samples):
            parts = (reading.signed(rail[part]) for part in blocks(len(rail)))
            squares, total = np.sum([(each @ each, each.sum()) for each in parts], axis=0) / len(rail)
            whole, centre = whole + squares, centre + total**2
        return whole, centre

    found = {reading: powers(reading) for reading in (Reading(bits, True), Reading(bits, False))}
    best, other = sorted(found, key=found.__getitem__)
    least, centre = found[best]
    return best if least <= _CLEARLY * found[other][0] and centre <= _CENTRED * least else None


def signed_words(samples: Complex) -> tuple[Complex, str] | None:
    """Unsigned words as signed ones, with what was done."""
    if not (reading := sign_reading(samples := np.ascontiguousarray(samples))):
        return None
    signed = samples.copy()
    for rail in _rails(signed):
        for part in blocks(len(rail)):
            rail[part] = reading.signed(rail[part])
    return signed, str(reading)
