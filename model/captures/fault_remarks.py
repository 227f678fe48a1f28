"""Notes and warnings on the faults that were taken out of a capture, and on those that were left in it."""

import json
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from vldpd.model.analysis.metrics import decibels
from vldpd.model.arrays import Complex
from vldpd.model.captures.receiver_faults import Fault
from vldpd.model.captures.receiver_fit import Cleaned

Named = Collection[Fault]
_LOUDEST_LEAKAGE_DB = -48.0
_LISTED = 3


@dataclass(frozen=True)
class Units:
    """From the times and frequencies of the fit to those of the user's file.

    The receiver ran at `ratio` times the `sample_rate`, and the fit began at its sample `origin`. The frequency
    `shift` was taken out, and then the spectrum was mirrored if `sense` is −1.
    """

    sample_rate: float | None
    ratio: float
    origin: float
    shift: float
    sense: int

    def hz(self, frequency: float) -> str:
        rate = self.sample_rate
        return f"{frequency * rate:.6g} Hz" if rate else f"{frequency:.4g} cycles per sample"

    def sample(self, place: int) -> str:
        return f"{round(self.origin + place * self.ratio):,}"

    def skew(self, samples: float) -> str:
        size = f"{abs(samples):.3g}"
        return f"Q {size} sample{'s' * (size != '1')} {'after' if samples > 0 else 'before'} I"


def _listed(items: list[str]) -> str:
    return ", ".join(items[:_LISTED]) + f" and {len(items) - _LISTED:,} more" * (len(items) > _LISTED)


def _levels_db(dc: complex, image: complex, y: Complex) -> dict[Fault, float]:
    return {"dc": decibels(abs(dc) ** 2, float(np.var(y))), "image": decibels(abs(image) ** 2, 1)}


def _skew(cleaned: Cleaned, units: Units) -> str:
    return (
        f"took out a skew between I and Q in the PA output ({units.skew(cleaned.faults.skew * units.ratio)})"
    )


def _spurs(cleaned: Cleaned, y: Complex, units: Units) -> str:
    levels = [decibels(abs(spur.amplitude) ** 2, float(np.var(y))) for spur in cleaned.faults.spurs]
    places = [units.hz(units.shift + units.sense * spur.frequency) for spur in cleaned.faults.spurs]
    found = [f"{level:z.0f} dBc at {place}" for level, place in zip(levels, places, strict=True)]
    return f"took {'spurs' if len(found) > 1 else 'a spur'} out of the PA output ({_listed(found)})"


def fault_notes(
    cleaned: Cleaned, y: Complex, units: Units, receivers: Named, transmitters: Named
) -> Iterator[str]:
    """On what every receiver does a little, and on what the user has named. y is the aligned capture."""
    faults = cleaned.faults
    for key, level in _levels_db(faults.dc, faults.image, y).items():
        if level > -100:
            yield f"removed the receiver's {'DC' if key == 'dc' else key}, at {level:.1f} dBc"
    if faults.drift:
        yield f"corrected a drift of {1e6 * faults.drift:.3g} ppm between the sample clocks"
    if faults.wander is not None:
        yield f"tracked out a phase wander of {np.degrees(np.std(faults.wander)):.2g}° rms"
    if faults.skew and "skew" in receivers:
        yield _skew(cleaned, units)
    if faults.spurs and "spur" in receivers:
        yield _spurs(cleaned, y, units)
    if cleaned.left.skew and "skew" in transmitters:
        yield f"left the transmitter's skew in the capture ({units.skew(cleaned.left.skew)})"


def _undecided(fault: Fault) -> str:
    return (
        "the capture cannot tell whether that is the receiver's or the transmitter's. If it is the transmitter's, it "
        f'is on air and not in the figures; set receiver_faults = ["{fault}"], or transmitter_faults = ["{fault}"] '
        "to leave it in"
    )


def fault_warnings(
    cleaned: Cleaned, y: Complex, units: Units, receivers: Named, transmitters: Named
) -> Iterator[str]:
    """On what the user should mend, or must decide."""
    faults, left = cleaned.faults, cleaned.left
    if faults.skew and "skew" not in receivers:
        words = abs(faults.skew * units.ratio)
        cure = (
            "check how the words are interleaved, and that the file starts with an I"
            if abs(words - max(round(words), 1)) < 0.02
            else "match the delays of its two paths"
        )
        whose = f"it is the receiver's, so {cure}" if cleaned.skew_is_receivers else _undecided("skew")
        yield f"{_skew(cleaned, units)}; {whose}"
    if left.skew and "skew" not in transmitters:
        yield (
            f"the transmitter has a skew between I and Q ({units.skew(left.skew)}), ahead of the amplifier, so it "
            'stays in the capture; mend it at the DAC, or to take it out all the same, set receiver_faults = ["skew"]'
        )
    if faults.spurs and "spur" not in receivers:
        yield f"{_spurs(cleaned, y, units)}, since no core can cancel a tone; {_undecided('spur')}"
    if faults.steps:
        steps = [
            f"{20 * np.log10(abs(step.ratio)):+z.2f} dB and {units.sense * np.angle(step.ratio, deg=True):+z.1f}° "
            f"at sample {units.sample(step.at)}"
            + f" over {round(step.length * units.ratio):,} samples"
            * bool(step.length)
            for step in faults.steps
        ]
        yield (
            f"took {'steps' if len(steps) > 1 else 'a step'} of the gain out of the PA output ({_listed(steps)}); "
            "switch the receiver's AGC off, and hold every gain and attenuator still during a capture"
        )
    if len(cleaned.corrupt):
        runs = np.split(cleaned.corrupt, 1 + np.flatnonzero(np.diff(cleaned.corrupt) > 32))
        yield (
            f"the PA output has corrupt samples near {_listed([units.sample(int(np.median(run))) for run in runs])}; "
            f"replaced {len(cleaned.corrupt):,} by a model's values; check the receiver's data link and its timing"
        )
    levels = _levels_db(left.dc, left.image, y)
    found = {
        key: level for key, level in levels.items() if level > _LOUDEST_LEAKAGE_DB and key not in transmitters
    }
    if found:
        names = " and ".join(
            f"{'DC' if key == 'dc' else 'an image'} at {level:.0f} dBc" for key, level in found.items()
        )
        silence = f", and for silence emit a carrier at about {found['dc']:.0f} dBc" if "dc" in found else ""
        yield (
            f"the capture has {names}, which may be the transmitter's or the receiver's. The core will cancel what it "
            f"sees{silence}; if the fault is the receiver's, that puts it on air, so set receiver_faults = "
            f"{json.dumps(list(found))}, give a calibration, or offset the receiver's frequency"
        )
