"""Cutting a long capture down to the part that is modelled, before anything else is done to it."""

from dataclasses import dataclass

import numpy as np

from vldpd.model.arrays import Complex
from vldpd.model.captures.corruption import limited
from vldpd.model.captures.delay import centred, find_match
from vldpd.model.captures.front_end import to_baseband
from vldpd.model.captures.words import signed_words

LONGEST = (1 << 20) + (
    1 << 15
)  # samples of the input: the 2²⁰ that are modelled, and some for alignment to lose
_MOST_RECEIVED = 3 << 20  # samples of a receiver that is faster, so that resampling them stays under 0.5 GB
_PROBE, _CHUNK = 1 << 16, 1 << 20
_FOUND = 0.8  # a coherence that ends the search


@dataclass(frozen=True)
class Excerpt:
    """The samples to keep of the input and of the output, and a note unless that is all of them."""

    played: slice
    received: slice
    note: str | None


def _signed(samples: Complex) -> Complex:
    return found[0] if (found := signed_words(samples)) else samples


def _middle_of_signal(y: Complex) -> int:
    """The middle one of the samples at which the signal is on."""
    starts = np.arange(0, len(y), _PROBE // 4)
    blocks = (_signed(y[at : at + _PROBE // 4]) for at in starts)
    levels = np.array(
        [np.var(limited(np.ones(16, np.complex128), each)) if len(each) > 16 else 0 for each in blocks]
    )
    loud = starts[levels >= levels.max() / 4]
    return int(loud[len(loud) // 2]) + _PROBE // 8


def _window(middle: float, count: int, first: int, stop: int) -> slice:
    start = max(min(round(middle) - count // 2, stop - count), first)
    return slice(start, min(start + count, stop))


def _lag(x: Complex, y: Complex, rate: float) -> int:
    """By how many of its own samples the input x leads y. Parts of x are tried from the nearest outwards."""
    probed = _window(_middle_of_signal(y), min(round(_PROBE * rate), _MOST_RECEIVED), 0, len(y))
    at, best, probe = round(probed.start / rate), (0.0, 0), None
    for start in sorted(
        range(at % _CHUNK - _CHUNK * 3 // 2, len(x), _CHUNK), key=lambda each: abs(each + _CHUNK // 2 - at)
    ):
        part = _signed(x[max(start, 0) : max(start + _CHUNK + _PROBE, 0)])
        if len(part) < _PROBE or np.all(part == part[0]):
            continue
        if probe is None:
            probe = to_baseband(part, limited(part, _signed(y[probed])), rate).samples
        if np.all(probe == probe[0]):
            break
        match = find_match(centred(part), centred(probe))
        overlap = (min(len(probe), len(part) + match.lag) - max(match.lag, 0)) / len(probe)
        best = max(best, (match.coherence * overlap, at + match.lag - max(start, 0)))
        if best[0] > _FOUND:
            break
    return best[1]


def _peak(x: Complex, first: int, stop: int) -> int:
    sizes = ((at, np.abs(_signed(x[at : min(at + _CHUNK, stop)]))) for at in range(first, stop, _CHUNK))
    return max((size.max(), at + int(size.argmax())) for at, size in sizes)[1]


def find_excerpt(x: Complex, y: Complex, rate: float, longest: int = LONGEST) -> Excerpt:
    """At most `longest` samples of the input x around its highest peak, and those of y that answer them.

    `rate` is y's sample rate over x's. Of a shorter input, which may have been looped, twice as many of y are kept.
    """
    played, received, count = slice(0, len(x)), slice(0, len(y)), min(longest, int(_MOST_RECEIVED / rate))
    if len(x) > count and len(y) >= 16:
        lag = _lag(x, y, rate)
        first, stop = max(-lag, 0), min(len(x), int(len(y) / rate) - lag)
        played = _window(_peak(x, first, stop), count, first, stop) if first < stop else slice(0, count)
        if len(y) > count * rate:
            received = _window(((played.start + played.stop) / 2 + lag) * rate, int(count * rate), 0, len(y))
    elif len(y) > (count := min(round(2 * longest * rate), _MOST_RECEIVED)):
        received = _window(_middle_of_signal(y), count, 0, len(y))
    parts = [
        f"samples {part.start:,} to {part.stop:,} of the PA {name}'s {len(whole):,}"
        for name, part, whole in (("input", played, x), ("output", received, y))
        if part.stop - part.start < len(whole)
    ]
    return Excerpt(
        played,
        received,
        f"the capture is longer than a model needs: took {', and '.join(parts)}" if parts else None,
    )
