"""Lining a capture up with the waveform that was played, and judging whether it can be trusted."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from vldpd.model.analysis.bands import WHOLE, Band
from vldpd.model.arrays import Complex, as_waveform
from vldpd.model.captures import diagnosis
from vldpd.model.captures.corruption import flattened, limited
from vldpd.model.captures.delay import Match, advance, centred, derotate, find_match
from vldpd.model.captures.excerpt import find_excerpt
from vldpd.model.captures.fault_remarks import Units, fault_notes, fault_warnings
from vldpd.model.captures.front_end import resampled, to_baseband
from vldpd.model.captures.passband import find_passband
from vldpd.model.captures.receiver_faults import Calibration, Fault, Faults
from vldpd.model.captures.receiver_fit import Known, fit_receiver
from vldpd.model.captures.skew import without_long_skew
from vldpd.model.captures.slips import REACH, Stretch, find_drift, find_stretch
from vldpd.model.captures.timing import (
    MARGIN,
    MAX_OWN_DELAY,
    Timing,
    causal_lead,
    interpolate,
    measure_timing,
)
from vldpd.model.captures.waveform import MAX_SAMPLES, from_components
from vldpd.model.captures.words import is_unsigned, signed_words
from vldpd.model.errors import InputError

MIN_SAMPLES = 256
MIN_CLEAN_STRETCH = 2000  # samples that must remain after a dropout, unless half of the capture does
MAX_LINEARIZED_DELAY = 0.05  # the same limit, for a capture taken through a predistorter
NEGLIGIBLE = 1e-8  # an error of −80 dB


@dataclass(frozen=True)
class Feedback:
    """What is known of the receiver. Frequencies are shares of the stimulus's sample rate.

    `faults` are its own, and `transmitter_faults` are not. A `bypassed` capture has no amplifier in it.
    """

    rate: float = 1.0
    passband: Band | None = None
    faults: Collection[Fault] = ()
    calibration: Calibration | None = None
    bypassed: bool = False
    transmitter_faults: Collection[Fault] = ()


@dataclass(frozen=True, eq=False)
class Conditioned:
    """A capture that is ready to fit: pa_output ≈ gain · pa_input, sample for sample."""

    pa_input: Complex  # the given input from `start`, unchanged
    pa_output: Complex  # in the capture's own scale and phase
    start: int
    gain: complex
    notes: tuple[str, ...]  # each correction that was applied
    warnings: tuple[str, ...]  # each reason to distrust the capture
    delay: float  # removed, in samples; positive if the output came late
    own_delay: float  # not removed, since it is the amplifier's memory; in samples
    frequency_offset: float  # removed, in cycles per sample
    mirrored: bool  # whether I and Q were swapped or Q negated
    faults: Faults  # those of the receiver
    passband: Band  # what the receiver saw


def condition(
    pa_input: ArrayLike,
    pa_output: ArrayLike,
    *,
    sample_rate: float | None = None,
    bandwidth: float | None = None,
    linearized: bool = False,
    feedback: Feedback = Feedback(),
) -> Conditioned:
    """Align `pa_output` with `pa_input`, which may have played once or in a loop.

    Data that is already aligned keeps its small apparent delay, which is the amplifier's memory. A
    `linearized` capture was taken through a predistorter, and `pa_input` is what went into that.
    """
    x, received = _sized(pa_input, "the PA input"), _sized(pa_output, "the PA output")
    excerpt = find_excerpt(x, received, feedback.rate)
    notes = [excerpt.note] if excerpt.note else []
    x = _usable(x[excerpt.played], "the PA input", notes)
    received = _usable(received[excerpt.received], "the PA output", notes)
    _check_band(sample_rate, bandwidth)
    if (
        len(x) == len(received)
        and np.abs(received - x).max() <= 1e-6 * np.abs(x).max()
        and not feedback.bypassed
    ):
        raise InputError(
            "the PA output is identical to the PA input; pass the capture of the amplifier's output"
        )

    tamed = limited(x, received)
    baseband = to_baseband(x, tamed, feedback.rate)
    y, occupied = baseband.samples, diagnosis.occupied_band(x)
    if len(y) < MIN_SAMPLES:
        raise InputError(
            f"the PA output is too short at the input's rate; capture at least {MIN_SAMPLES} of those samples"
        )
    match, long_skew = find_match(centred(x), centred(y)), 0
    has_rails = baseband.shift is None
    if has_rails and "skew" not in feedback.transmitter_faults:
        y, match, long_skew = without_long_skew(centred(x), y, match)
    capture, match, drift, stretch = _in_step(x, y.conj() if match.mirrored else y, match, occupied)
    first, stop, lag = stretch.first, stretch.stop, match.lag
    if stop - first < len(x):
        first, stop = _within_one_period(first, stop, lag, len(x))
    if stop - first < MIN_SAMPLES:
        raise InputError(
            f"the capture is too short: only {stop - first} samples overlap the PA input; "
            f"capture at least {MIN_SAMPLES}, and 10,000 for a good fit"
        )

    played = x.take(np.arange(first, stop) - lag, mode="wrap")
    capture = capture[first:stop]
    timing = measure_timing(
        played / np.abs(x).max(), capture / np.abs(y).max(), stretch.delay - lag, match.frequency
    )
    smeared = bool(drift) or baseband.samples is not tamed
    named = feedback.faults, feedback.transmitter_faults
    known = Known(occupied, *named, feedback.calibration, smeared, drifted=bool(drift))
    cleaned = fit_receiver(played, capture, timing, known, has_rails)
    faults = replace(cleaned.faults, drift=drift + cleaned.faults.drift, skew=long_skew + cleaned.faults.skew)
    cleaned = replace(cleaned, faults=faults, skew_is_receivers=cleaned.skew_is_receivers and not long_skew)
    capture, timing = cleaned.capture, cleaned.timing
    untouched = y is tamed and not faults.drift and faults.wander is None
    prepared = untouched and len(x) == len(y) and round(lag + timing.delay) == 0
    frequency = timing.frequency if _is_offset(timing, prepared) or baseband.shift else 0.0
    own_delay = lag + timing.delay
    is_own = abs(own_delay) < MAX_LINEARIZED_DELAY if linearized else _is_memory(own_delay, timing)
    if frequency or not (prepared and is_own):
        own_delay = 0.0 if linearized else causal_lead(played, capture, timing)
    fraction = timing.delay - own_delay
    if _is_whole(fraction, timing):
        fraction = round(fraction)

    capture = derotate(capture, frequency, first)
    start, output = _resample(played, capture, (first - lag) % len(x), len(x), fraction)
    kept = x[start : start + len(output)]
    unit = kept / np.abs(kept).max()
    gain = complex(np.vdot(unit, output) / np.vdot(unit, kept))

    if feedback.rate != 1:
        notes.append(f"resampled the PA output from {feedback.rate:.6g} times the input's rate")
    sense = -1 if match.mirrored else 1
    units = Units(
        sample_rate, feedback.rate, excerpt.received.start + first * feedback.rate, baseband.shift or 0, sense
    )
    if baseband.shift:
        inverted = ", with its spectrum inverted" * match.mirrored
        notes.append(
            f"the PA output is real: found it at {units.hz(baseband.shift + sense * frequency)}{inverted}"
        )
    elif match.mirrored:
        # Swapping is conjugating and turning by 90°. Take whichever leaves the smaller phase.
        swapped = (1j * gain).real > gain.real
        if swapped:
            output, gain = 1j * output, 1j * gain
        notes.append(
            f"undid swapped I and Q in the PA output ({'exchanged them' if swapped else 'negated Q'})"
        )
    delay = lag + fraction
    looped = (first - lag) // len(x) != (stop - 1 - lag) // len(x) or not 0 <= first - lag < len(x)
    if looped:
        delay -= len(x) * round(delay / len(x))
        periods = (stop - first) / len(x)
        notes.append(
            f"the waveform was looped: averaged {periods:.3g} periods of {len(x):,} samples"
            if periods > 1
            else "the waveform was looped: unwrapped the capture"
        )
    delay += excerpt.received.start / feedback.rate - excerpt.played.start
    if delay:
        notes.append(f"removed a delay of {delay:.{3 if delay % 1 else 0}f} samples")
    if frequency and not baseband.shift:
        notes.append(f"removed a frequency offset of {units.hz(frequency)}")
    notes += fault_notes(cleaned, output, units, *named)
    if not len(kept) == len(x) == len(y):
        notes.append(
            f"kept {len(kept):,} samples, of {len(x):,} in the PA input and {len(y):,} in the output"
        )
    notes.append(f"found a gain of {20 * np.log10(abs(gain)):.2f} dB at {np.degrees(np.angle(gain)):z.1f}°")

    seen = None if feedback.passband or linearized or feedback.bypassed else find_passband(kept, output)
    low, high = sorted(sense * edge - frequency for edge in baseband.passband)
    passband = _common_band(
        None if baseband.passband == WHOLE else (low, high),
        feedback.passband,
        feedback.calibration.passband if feedback.calibration else None,
        seen,
    )

    share = bandwidth / sample_rate if bandwidth and sample_rate else occupied
    warnings = (
        _drop_warning(stretch, len(kept), excerpt.received.start, feedback.rate),
        diagnosis.clipping_warning(received[first:stop] if y is received else received),
        *fault_warnings(cleaned, output, units, *named),
        None if linearized else diagnosis.exchange_warning(kept, output),
        None if linearized else diagnosis.copy_warning(kept, output, gain),
        diagnosis.oversampling_warning(share, estimated=not (bandwidth and sample_rate)),
    )
    return Conditioned(
        pa_input=kept,
        pa_output=output,
        start=excerpt.played.start + start,
        gain=gain,
        notes=tuple(notes),
        warnings=tuple(filter(None, warnings)),
        delay=float(delay),
        own_delay=float(own_delay),
        frequency_offset=frequency,
        mirrored=match.mirrored,
        faults=faults,
        passband=passband,
    )


def _common_band(*bands: Band | None) -> Band:
    known = [WHOLE, *filter(None, bands)]
    return max(low for low, _ in known), min(high for _, high in known)


def _sized(samples: ArrayLike, what: str) -> Complex:
    x = as_waveform(samples, what)
    if len(x) < MIN_SAMPLES:
        raise InputError(
            f"{what} is too short: {len(x)} samples; pass at least {MIN_SAMPLES}, and 10,000 for a good fit"
        )
    if len(x) > MAX_SAMPLES:
        raise InputError(f"{what} has {len(x):,} samples, past the limit of {MAX_SAMPLES:,}; pass fewer")
    return x


def _usable(x: Complex, what: str, notes: list[str]) -> Complex:
    if np.all(x == x[0]):
        raise InputError(
            f"{what} is {'constant' if x[0] else 'all zeros'}; check the file, and that the signal was on"
        )
    if found := signed_words(x):
        notes.append(f"{found[1]}, in {what}")
        return found[0]
    if is_unsigned(np.ascontiguousarray(x)) and x.imag.any():
        raise InputError(
            f"{what} holds whole numbers that are never negative, which neither offset binary nor two's complement "
            "centres on zero; convert the converter's words to signed numbers"
        )
    return x


def _check_band(sample_rate: float | None, bandwidth: float | None) -> None:
    for name, value in (("sample rate", sample_rate), ("bandwidth", bandwidth)):
        if value is not None and not 0 < value < np.inf:
            raise InputError(f"the {name} is {value}; pass a positive number in Hz")
    if sample_rate and bandwidth and bandwidth > sample_rate:
        raise InputError(
            f"the bandwidth, {bandwidth:g}, exceeds the sample rate, {sample_rate:g}; give both in Hz"
        )


def _in_step(
    x: Complex, capture: Complex, match: Match, occupied: float
) -> tuple[Complex, Match, float, Stretch]:
    """The capture at the generator's clock, its match, the drift that was removed, and its longest clean stretch."""
    x = centred(x)
    if drift := find_drift(x, derotate(centred(flattened(capture)), match.frequency), match.lag, occupied):
        capture = resampled(capture, 1 / (1 - drift))
        match = replace(find_match(x, centred(capture), mirrors=False), mirrored=match.mirrored)
    turned, blank = derotate(centred(flattened(capture)), match.frequency), diagnosis.blanked(capture)
    stretch = find_stretch(x, turned, match.lag, occupied, blank)
    if stretch and abs(stretch.delay - match.lag) > REACH:  # a narrow signal's correlation has a broad peak
        match = replace(match, lag=round(stretch.delay))
        stretch = find_stretch(x, turned, match.lag, occupied, blank)
    return capture, match, drift, _check_stretch(stretch, min(len(x), len(capture)))


def _check_stretch(stretch: Stretch | None, available: int) -> Stretch:
    if stretch is None:
        raise InputError(
            "the PA output is unrelated to the PA input at every delay and frequency offset; "
            "check that it is a capture of this waveform, at the same sample rate or else at feedback_rate"
        )
    length = stretch.stop - stretch.first
    if stretch.breaks and length < max(min(MIN_CLEAN_STRETCH, available / 2), MIN_SAMPLES):
        raise InputError(
            f"the PA output has dropped samples or a drifting clock: it keeps step with the input for only "
            f"{length:,} samples; lock the sample clocks, and capture again without overruns"
        )
    return stretch


def _drop_warning(stretch: Stretch, kept: int, origin: int, rate: float) -> str | None:
    if not stretch.breaks:
        return None
    places = " and ".join(f"{origin + round(place * rate):,}" for place in stretch.breaks)
    return (
        f"the PA output has dropped samples or a gap near sample {places}; kept the longest clean "
        f"stretch, {kept:,} samples; capture again without overruns to use all of it"
    )


def _within_one_period(first: int, stop: int, lag: int, period: int) -> tuple[int, int]:
    """The longer part of first:stop, split where the loop restarts: what is kept must be one slice of the
    input.
    """
    seam = min(first + (lag - first) % period, stop)
    return (first, seam) if seam - first > stop - seam else (seam, stop)


def _is_offset(timing: Timing, prepared: bool) -> bool:
    """Whether the frequency offset is significant. In data that looks aligned it must also stand above the
    noise.
    """
    return timing.frequency_score > 5 and timing.frequency_error > max(
        NEGLIGIBLE, prepared * timing.floor / 100
    )


def _is_memory(delay: float, timing: Timing) -> bool:
    """Whether a small delay in aligned data is the amplifier's memory effect, which must not be removed."""
    by_chance = 50 * timing.floor / timing.rows
    return (
        abs(delay) < MAX_OWN_DELAY and timing.memory_error - by_chance > 1e-3 * delay**2 * timing.delay_cost
    )


def _is_whole(fraction: float, timing: Timing) -> bool:
    """Whether a delay is too near a whole number of samples to tell apart, or to matter."""
    distance = abs(fraction - round(fraction))
    return distance**2 * timing.delay_cost < max(
        NEGLIGIBLE, 10 * (timing.floor + timing.memory_error) / timing.rows
    )


def _resample(
    played: Complex, capture: Complex, start: int, period: int, fraction: float
) -> tuple[int, Complex]:
    """`capture` advanced by `fraction`, and its place in the input. played[0] is the input's sample `start`."""
    if len(capture) > period or (len(capture) == period and start):
        places = (start + np.arange(len(capture))) % period
        sums = from_components(np.bincount(places, capture.real), np.bincount(places, capture.imag))
        mean = sums / np.bincount(places)
        return 0, advance(mean, fraction, periodic=True) if fraction % 1 else np.roll(mean, -int(fraction))
    if fraction % 1:
        return start + MARGIN, interpolate(played, capture, fraction)
    shift = int(fraction)
    return (start, capture[shift:]) if shift >= 0 else (start - shift, capture[:shift])
