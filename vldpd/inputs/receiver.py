"""From the settings of the receiver, and from what its files declare, to conditioned captures."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vldpd.model.analysis.bands import WHOLE, Band
from vldpd.model.captures import Conditioned, Feedback, Waveform, condition, files_of, read_waveform
from vldpd.model.captures.calibration import calibrate
from vldpd.model.captures.receiver_faults import Calibration
from vldpd.model.errors import InputError, naming
from vldpd.model.remarks import Remarks
from vldpd.records.settings import Settings

Arrays = tuple[ArrayLike, ArrayLike]  # an input and an output
_RATIOS = (1 / 16, 64)  # of the receiver's sample rate over the generator's
_SEEN_OF_BAND = 0.9


def read_pair(first: str, second: str, format: str | None, remarks: Remarks) -> tuple[Waveform, Waveform]:
    """An input and an output. If both name the same data, they lie side by side in it."""
    shared = first.rpartition(":")[2] == second.rpartition(":")[2] and files_of(first) == files_of(second)
    x = read_waveform(first, format=format, side=0 if shared else None)
    y = read_waveform(second, format=format, real=True, side=1 if shared else None)
    remarks.note(*x.notes, *y.notes)
    remarks.warn(*x.warnings, *y.warnings)
    return x, y


def declared_rates(settings: Settings, x: Waveform, y: Waveform, remarks: Remarks) -> dict[str, float | None]:
    """`sample_rate` where the settings lack it, and `feedback_rate` where the files tell it."""
    rate = settings.amplifier.sample_rate or x.sample_rate or y.sample_rate
    found: dict[str, float | None] = {"sample_rate": rate}
    if rate and y.sample_rate:
        ratio = y.sample_rate / (x.sample_rate or rate)
        if _RATIOS[0] <= ratio <= _RATIOS[1]:
            found["feedback_rate"] = None if np.isclose(ratio, 1, rtol=1e-9, atol=0) else ratio * rate
        else:
            remarks.warn(
                f"the PA output's file states {y.sample_rate:g} Hz, which is far from the input's rate, so it is "
                "ignored; if the receiver has another rate, give feedback_rate"
            )
    return found


def rate_ratio(settings: Settings) -> float:
    """The receiver's sample rate over the generator's."""
    given, rate = settings.receiver.feedback_rate, settings.amplifier.sample_rate
    ratio = given / (rate or 1) if given else 1.0
    if not _RATIOS[0] <= ratio <= _RATIOS[1]:
        raise InputError(
            f"feedback_rate {given:g} does not suit the sample rate {rate or '(not given)'}; give both in Hz"
        )
    return ratio


def calibration_arrays(given: Any) -> Arrays | None:
    """The keyword `calibration`, as Python gives it."""
    if given is not None and not (
        isinstance(given, tuple | list) and len(given) == 2 and min(map(np.size, given)) > 1
    ):
        raise InputError(
            "calibration is not a pair of arrays; give what went into the receiver alone, and what came out"
        )
    return None if given is None else (given[0], given[1])


def find_calibration(settings: Settings, arrays: Arrays | None, remarks: Remarks) -> Calibration | None:
    """From the `arrays`, or else from the files that the settings name."""
    with naming("the calibration"):
        if arrays is None and settings.receiver.calibration:
            x, y = read_pair(*settings.receiver.calibration, settings.amplifier.format, remarks)
            settings, arrays = (
                settings.updated(**declared_rates(settings, x, y, remarks)),
                (x.samples, y.samples),
            )
        if arrays is None:
            return None
        calibration, note = calibrate(*arrays, rate_ratio(settings))
    remarks.note(note)
    return calibration


def conditioned(
    capture: Arrays,
    settings: Settings,
    calibration: Calibration | None,
    remarks: Remarks,
    *,
    linearized: bool = False,
    passband: Band = WHOLE,
    label: str = "",
) -> Conditioned:
    """`passband` is what an earlier capture showed of the receiver, unless the settings give it."""
    amplifier, receiver, rate = settings.amplifier, settings.receiver, settings.amplifier.sample_rate or 1.0
    if receiver.feedback_bandwidth:
        passband = (-receiver.feedback_bandwidth / rate / 2, receiver.feedback_bandwidth / rate / 2)
    known = None if passband == WHOLE else passband
    ours, theirs = receiver.receiver_faults or (), receiver.transmitter_faults or ()
    if both := sorted(set(ours) & set(theirs)):
        raise InputError(
            f'receiver_faults and transmitter_faults both name "{both[0]}"; keep it in one of them'
        )
    feedback = Feedback(rate_ratio(settings), known, ours, calibration, transmitter_faults=theirs)
    bandwidth, bands = amplifier.with_standard().bandwidth, amplifier.bands()
    taken = condition(
        *capture,
        sample_rate=amplifier.sample_rate,
        bandwidth=bandwidth,
        linearized=linearized,
        feedback=feedback,
    )
    remarks.note(*(label + note for note in taken.notes))
    remarks.warn(*(label * label.startswith("capture") + warning for warning in taken.warnings))
    low, high = taken.passband
    span = (
        f"from {low * rate:.4g} to {high * rate:.4g} {'Hz' if amplifier.sample_rate else 'cycles per sample'}"
    )
    if bandwidth and min(high - bands.offset, bands.offset - low) < _SEEN_OF_BAND * bands.main / 2:
        raise InputError(
            f"the receiver passes only {span}, which cuts into the signal; widen it to three times the bandwidth, "
            "or check that feedback_bandwidth is its whole width in Hz"
        )
    reach = bands.main / 2 + bands.gap + bands.channel
    if taken.passband != WHOLE:
        remarks.note(f"{label}the receiver passes {span}, so only that is fitted and scored")
        if bands.adjacent and (
            low > max(bands.offset - 0.98 * reach, -0.45) or high < min(bands.offset + 0.98 * reach, 0.45)
        ):
            remarks.warn(
                f"the receiver is narrow: it passes {span}, so the adjacent channels are corrected in part unseen, and "
                "ACLR is stated only if half of each is in view; widen it to three times the bandwidth"
            )
    return taken
