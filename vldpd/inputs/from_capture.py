"""From captures, as arrays, files or a data set, to aligned records of the amplifier."""

import warnings
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from vldpd.inputs.carrier import with_carrier
from vldpd.inputs.modelling import characterize_records
from vldpd.inputs.receiver import Arrays, conditioned, declared_rates, find_calibration, rate_ratio, read_pair
from vldpd.model.arrays import Complex, as_waveform
from vldpd.model.captures import Conditioned, Dataset, Waveform, read_dataset
from vldpd.model.captures.conditioning import MIN_SAMPLES
from vldpd.model.captures.excerpt import LONGEST, find_excerpt
from vldpd.model.captures.receiver_faults import Calibration
from vldpd.model.errors import InputError, VldpdWarning, naming
from vldpd.model.fitting.pairs import Pair, inner
from vldpd.model.remarks import Remarks
from vldpd.records.characterization import Characterization
from vldpd.records.settings import Amplifier, Settings

_SHORTEST_EXCERPT = 1 << 17  # samples of each of many long captures
_OWN_PHASE = np.radians(5)  # a turn below this is taken as the amplifier's, and corrected


def reference_gain(measured: complex, amplifier: Amplifier, remarks: Remarks) -> complex:
    """What a capture is divided by. A wanted gain is trusted, but not through a receiver's arbitrary phase."""
    wanted = amplifier.wanted_gain
    if wanted is None:
        remarks.note("took that gain as the wanted one, which keeps the output power")
        return measured
    turn = float(np.angle(measured / wanted))
    if abs(turn) < _OWN_PHASE:
        return wanted
    remarks.note(f"removed a phase of {np.degrees(turn):.1f}°")
    return wanted * complex(np.exp(1j * turn))


def is_several(captures: object) -> bool:
    return (
        isinstance(captures, list | tuple) and bool(captures) and all(np.size(each) > 2 for each in captures)
    )


def as_captures(pa_input: ArrayLike, pa_output: ArrayLike) -> list[Arrays]:
    """One capture, or the several that two lists hold."""
    inputs, outputs = (
        cast(list[ArrayLike], each) if is_several(each) else [each] for each in (pa_input, pa_output)
    )
    if len(inputs) != len(outputs):
        raise InputError(
            f"there are {len(inputs)} PA inputs and {len(outputs)} outputs; give one output for each"
        )
    return list(zip(inputs, outputs, strict=True))


def characterize_captures(
    given: Sequence[Arrays],
    settings: Settings,
    remarks: Remarks | None = None,
    bypassed: Arrays | None = None,
) -> tuple[Settings, Characterization]:
    """The first capture sets the gain. The settings gain the place of its carrier. `bypassed` is a calibration."""
    settings, remarks = with_carrier(settings, given[0][0]), remarks or Remarks()
    records, gain, calibration = aligned_records(given, settings, remarks, bypassed)
    return settings, characterize_records(records, gain, settings, remarks, calibration=calibration)


def aligned_records(
    given: Sequence[Arrays], settings: Settings, remarks: Remarks, bypassed: Arrays | None = None
) -> tuple[list[Pair], complex, Calibration | None]:
    """With the gain that their outputs are divided by."""
    calibration = find_calibration(settings, bypassed, remarks)
    labels = [f"capture {k + 1}: " * (len(given) > 1) for k in range(len(given))]
    captures = [
        conditioned(each, settings, calibration, remarks, label=k)
        for each, k in zip(given, labels, strict=True)
    ]
    gain = reference_gain(captures[0].gain, settings.amplifier, remarks)
    return [_record(each, gain) for each in captures], gain, calibration


def _record(capture: Conditioned, gain: complex) -> Pair:
    return Pair(
        capture.pa_input, capture.pa_output / gain, inner(0, len(capture.pa_input)), seen=capture.passband
    )


def _with_defaults(settings: Settings, **found: float | None) -> Settings:
    """What the files say, where the user has not said otherwise."""
    return settings.updated(**{key: found[key] for key, own in settings.values(found).items() if own is None})


def with_dataset(folder: str, settings: Settings) -> tuple[Settings, Dataset]:
    """The settings gain the data set's bands."""
    given = settings.amplifier.with_standard()
    data = read_dataset(folder, given.sample_rate, given.bandwidth)
    if given.bandwidth is None:
        settings = _with_defaults(
            settings, bandwidth=data.bandwidth, channel_bandwidth=data.channel_bandwidth
        )
    return with_carrier(_with_defaults(settings, sample_rate=data.sample_rate), data.train.pa_input), data


def characterize_dataset(folder: str, settings: Settings) -> tuple[Settings, Characterization]:
    """Fit on the training split and score on the test split."""
    (settings, data), remarks = with_dataset(folder, settings), Remarks()
    with naming(folder):
        records, gain, calibration = aligned_records(
            [(data.train.pa_input, data.train.pa_output)], settings, remarks
        )
        test = conditioned(
            (data.test.pa_input, data.test.pa_output), settings, calibration, remarks, label="test split: "
        )
    return settings, characterize_records(records, gain, settings, remarks, _record(test, gain), calibration)


def _cut(pair: tuple[Complex, Complex], among: int, settings: Settings, remarks: Remarks) -> Arrays:
    """Copies of the part that is modelled of one capture `among` several, so that a long file can be freed."""
    x, y = pair
    if min(len(x), len(y)) < MIN_SAMPLES:  # which conditioning refuses
        return pair
    x, y = as_waveform(x, "the PA input"), as_waveform(y, "the PA output")
    excerpt = find_excerpt(x, y, rate_ratio(settings), max(LONGEST // among, _SHORTEST_EXCERPT))
    if excerpt.note:
        remarks.note(f"{excerpt.note}; other places and delays are counted from there")
    return x[excerpt.played].copy(), y[excerpt.received].copy()


def _recordings(x: Waveform, y: Waveform, among: int, settings: Settings, remarks: Remarks) -> list[Arrays]:
    """A receiver that was retuned or triggered again took a new capture. Those of the stimulus are kept."""
    if not y.breaks:
        return [_cut((x.samples, y.samples), among, settings, remarks)]
    inputs = x.recordings if len(x.breaks) == len(y.breaks) else [x.samples] * (len(y.breaks) + 1)
    kept, faults = [], []
    for number, whole in enumerate(zip(inputs, y.recordings, strict=True), 1):
        try:
            pair = _cut(whole, among * len(inputs), settings, remarks)
            with warnings.catch_warnings(action="ignore", category=VldpdWarning):
                conditioned(pair, settings, None, Remarks(), label=f"trying recording {number}: ")
            kept.append(pair)
        except InputError as error:
            faults.append(f"recording {number} of the PA output's {len(inputs)}: {error}")
    if not kept:
        raise InputError(faults[0])
    remarks.note(f"the PA output holds {len(inputs)} recordings, each taken as a capture of its own")
    remarks.warn(*(f"left out {each}" for each in faults))
    return [*sorted(kept, key=lambda pair: -np.size(pair[1]))]


def read_captures(settings: Settings, remarks: Remarks) -> tuple[Settings, list[Arrays]]:
    """The settings gain the sample rates, if the first files declare them."""
    files, captures = settings.amplifier.capture_files, list[Arrays]()
    stated: dict[str, float] = {}
    for number, names in enumerate(files):
        x, y = read_pair(*names, settings.amplifier.format, remarks)
        if not number:
            settings = _with_defaults(settings, **declared_rates(settings, x, y, remarks))
        for side, rate in (("inputs", x.sample_rate), ("outputs", y.sample_rate)):
            if rate and not np.isclose(rate, stated.setdefault(side, rate)):
                raise InputError(f"the captures' {side} have different sample rates; resample them to one")
        with naming(" and ".join(names)):
            captures += _recordings(x, y, len(files), settings, remarks)
        del x, y  # before the next files are read
    return settings, captures


def read_round_files(
    stimulus: str, capture: str, format: str | None, settings: Settings
) -> tuple[Complex, Complex, dict[str, Any]]:
    """For `refine` and `refit`: the two waveforms, and any `feedback_rate` that their files declare."""
    x, y = read_pair(stimulus, capture, format or settings.amplifier.format, remarks := Remarks())
    remarks.warn(other_rate_warning(stimulus, x.sample_rate, settings))
    if y.breaks:
        remarks.note(f"{capture}: took the longest of its {len(y.recordings)} recordings")
    found = declared_rates(settings, x, y, remarks) if settings.amplifier.sample_rate else {}
    if not found and x.sample_rate and y.sample_rate:  # the design counts in cycles per sample
        found = {"feedback_rate": y.sample_rate / x.sample_rate}
    return x.samples, max(y.recordings, key=len), {k: v for k, v in found.items() if k == "feedback_rate"}


def other_rate_warning(name: str, stated: float | None, settings: Settings) -> str | None:
    designed = settings.amplifier.sample_rate
    if not (stated and designed) or np.isclose(stated, designed, rtol=1e-4):
        return None
    return (
        f"{name}: its sample rate is {stated:g} Hz, and the design's {designed:g}; the core's delays are in samples, "
        "so it corrects the amplifier's memory only at its own rate; resample the waveform"
    )
