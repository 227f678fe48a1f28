"""A delay between I and Q."""

import numpy as np

from vldpd.model.arrays import Complex, Real
from vldpd.model.captures.delay import Match, advance, centred, derotate, find_match, peak_lag
from vldpd.model.captures.waveform import from_components

_TAPER = 64  # samples
_POOR = 0.8  # a coherence that a skew leaves once it is too long for the fit to find from 0


def _advance_rail(rail: Real, samples: float) -> Real:
    """Past its ends the rail is continued with its value and slope, and faded out, so that they hardly ring."""
    pad = _TAPER + int(abs(samples)) + 1
    longer = np.pad(rail, pad, "reflect", reflect_type="odd")
    if not samples % 1:
        return longer[pad + int(samples) :][: len(rail)]
    fade = np.sin(np.pi / 2 * np.arange(_TAPER) / _TAPER) ** 2
    longer[:_TAPER] *= fade
    longer[-_TAPER:] *= fade[::-1]
    return advance(longer.astype(np.complex128), samples).real[pad:-pad]


def advance_rails(y: Complex, i: float, q: float) -> Complex:
    """I(n + i) + j · Q(n + q)."""
    return from_components(_advance_rail(y.real, i), _advance_rail(y.imag, q))


def without_long_skew(x: Complex, y: Complex, match: Match) -> tuple[Complex, Match, int]:
    """If y matches the `centred` x poorly, each rail is matched by itself. With the samples by which Q was late."""
    if match.coherence > _POOR:
        return y, match, 0
    z, frequency = centred(y), match.frequency
    i, q = (peak_lag(x, derotate(rail.astype(np.complex128), frequency)) for rail in (z.real, z.imag))
    count = len(y) - abs(q - i)
    if not len(y) / 2 < count < len(y):
        return y, match, 0
    joined = from_components(y.real[max(i - q, 0) :][:count], y.imag[max(q - i, 0) :][:count])
    better = find_match(x, centred(joined))
    return (joined, better, q - i) if 1 - better.coherence < (1 - match.coherence) / 2 else (y, match, 0)
