"""Whether a capture is of the core that is said to have played.

The error in a capture is taken for what that core still leaves. If another one played, the next fit corrects the
same distortion twice.
"""

import numpy as np

from vldpd.designing.rounds import BenchRound
from vldpd.model.analysis.metrics import energy, noise_floor
from vldpd.model.arrays import Complex, around_peak
from vldpd.model.fitting.pairs import inner
from vldpd.records.design import DesignRecord

_SAMPLES = 1 << 15
_FINEST = 0.05  # of a capture's noise: the least distortion that can be told from none


def _distortion(expected: Complex, found: Complex) -> float:
    """What is left of the difference beside a gain, a small delay and white noise, over the signal's power."""
    slope = np.fft.ifft(np.fft.fft(expected) * 1j * np.fft.fftfreq(len(expected)))
    rows = inner(0, len(found))
    columns = np.stack([expected, slope], axis=1)[rows]
    left = found[rows] - columns @ np.linalg.lstsq(columns, found[rows])[0]
    return (energy(left) - noise_floor(left) * len(left)) / energy(found[rows])


def likelier_core(
    design: DesignRecord, taken: BenchRound, others: dict[str, Complex], *, drifted: bool
) -> str | None:
    """The name of one of the `others` whose output explains the capture far better than that of the core itself.

    The amplifier is as `design` knew it. One that has `drifted` can look roughly like any core, so the match
    must then be as close as the design's own accuracy.
    """
    part, pa = around_peak(taken.x, _SAMPLES), design.pa
    x, y = taken.x[part], taken.y[part]
    if pa.model is not None and pa.uncertainty is not None:
        model, accuracy = pa.model.apply, pa.uncertainty.total

        def mismatch(w: Complex) -> float:
            return _distortion(model(w[part]), y)
    else:  # a predistorter is the amplifier's inverse, so it turns the capture back into what played
        inverted, accuracy = design.model.apply(y), 10 ** (design.floating.score.nmse_db / 10)

        def mismatch(w: Complex) -> float:
            return _distortion(w[part], inverted)

    floor, own = _FINEST * taken.noise + accuracy, mismatch(taken.played)
    if _distortion(x, y) < max(own / 2, 4 * floor):  # so clean a capture leaves nothing to correct twice
        return None
    found = {name: max(mismatch(w), floor) for name, w in others.items()}
    name = min(found, key=found.__getitem__)
    if drifted:
        return name if found[name] < 2 * floor and own > 20 * floor else None
    return name if own > 5 * found[name] else None


def repeats_a_step(taken: BenchRound, earlier: Complex) -> bool:
    """Whether the capture's error is about the one that the step from the `earlier` output was to remove."""
    step, error = taken.played - earlier, taken.x - taken.y
    step -= taken.x * np.vdot(taken.x, step) / energy(taken.x)
    along = np.vdot(step, error).real / energy(step) if step.any() else 0.0
    distortion = energy(error) - taken.noise * energy(taken.x)
    return bool(0.4 < along < 1.6 and along**2 * energy(step) > 0.5 * distortion)
