"""Characterizing an amplifier that can be called freely: the paper's transmitter, or another model."""

import numpy as np
from numpy.typing import ArrayLike

from vldpd.inputs.drive import LimitedPlant
from vldpd.inputs.reduction import find_reduction
from vldpd.inputs.scale import find_levels, with_reduction
from vldpd.model.amplifiers.transmitter import Transmitter
from vldpd.model.analysis.metrics import FLOOR_DB, energy
from vldpd.model.arrays import Complex, as_waveform
from vldpd.model.captures import find_delay
from vldpd.model.errors import InputError
from vldpd.model.fitting.advice import narrow_stimulus_warning
from vldpd.model.fitting.guards import BackOff, find_back_off, leakage
from vldpd.model.fitting.inverse import Plant, first_order_input, linear_gain, true_inverse
from vldpd.model.fitting.pairs import Pair, inner, split
from vldpd.model.form.levels import limit_magnitude
from vldpd.model.quantizer.peak_cancellation import reduced
from vldpd.model.remarks import Remarks, log
from vldpd.records.characterization import Characterization
from vldpd.records.settings import Settings

_LINEAR = 1e-7  # an amplifier with a smaller error needs no predistorter


def _calibrated(
    plant: LimitedPlant, x: Complex, settings: Settings, remarks: Remarks
) -> tuple[Plant, complex, Complex]:
    """The plant with its delay and the wanted gain taken out, that gain, and its answer to x."""

    def call(u: Complex) -> Complex:
        y = as_waveform(plant(u), "the plant's output")
        if len(y) != len(u):
            raise InputError(f"the plant returned {len(y)} samples for {len(u)}; return one for each input")
        return y

    y = call(x)
    delay = find_delay(x, y) if y.any() else 0
    if delay:
        remarks.note(f"removed the plant's delay of {delay} samples")
    y = np.roll(y, -delay)
    measured = linear_gain(x, y)
    if abs(measured) ** 2 * energy(x) <= 0.1 * energy(y):
        raise InputError(
            "the plant's output is zero or unrelated to its input; check that the amplifier is on"
        )
    if isinstance(plant.inner, Transmitter):
        # The paper's EVM counts compression as error, so its transmitter is held to its small-signal gain.
        measured = linear_gain(1e-9 * x, np.roll(plant(1e-9 * x), -delay))
    gain = (settings.amplifier.wanted_gain or measured) * settings.amplifier.drive
    plant.gain_asked = abs((settings.amplifier.wanted_gain or measured) / measured)
    return (lambda u: np.roll(call(u), -delay) / gain), gain, y / gain


def characterize_plant(
    plant: Plant, stimulus: ArrayLike, settings: Settings, fresh: Complex | None = None
) -> Characterization:
    """Scoring uses the `fresh` stimulus, or else the end of `stimulus`, which the fit then leaves out."""
    x = as_waveform(stimulus, "the stimulus")
    rows, held_out = split(x)
    remarks, peak, limited = Remarks(), settings.amplifier.peak, LimitedPlant(plant, x, settings)
    respond, gain, y = _calibrated(limited, x, settings, remarks)
    if fresh is None:
        trial = Pair(x, y, held_out)
    else:
        rows, trial = inner(0, len(x)), Pair(fresh, respond(fresh), range(len(fresh)))

    distorts = energy((y - x)[rows]) > _LINEAR * energy(x[rows])
    reduction, original = find_reduction(x, settings, distorts=distorts), x
    x = reduced(x, reduction)
    noisy, bands = False, settings.amplifier.bands()
    remarks.warn(narrow_stimulus_warning(x, bands))
    back_off: list[BackOff] = []
    match settings.fit.fit_target:
        case "post_inverse":
            training = Pair(y, limit_magnitude(x, peak), rows)
        case "first_order":
            training = Pair(x, limit_magnitude(first_order_input(respond, x), peak), rows)
        case _:
            log.info("finding the amplifier's ideal input")
            inverse = true_inverse(respond, x, peak)
            if not settings.specification:  # a search builds the best that there is, and says what limits it
                inverse.check()
            remarks.warn(inverse.doubt)
            training, noisy = Pair(x, inverse.ideal, rows), inverse.noise_db > FLOOR_DB
            back_off = find_back_off(respond, x[rows], bands, peak, len(x))
    levels = with_reduction(
        find_levels(x[rows], training.y[rows], settings, remarks), reduction, original, settings
    )
    return Characterization(
        "plant" if fresh is None else "transmitter",
        gain,
        levels,
        training,
        trial,
        remarks,
        respond,
        default_structure="paper" if isinstance(limited.inner, Transmitter) else "auto",
        noisy=noisy,
        back_off=tuple(back_off),
        leaks=bool(leakage(respond, x)),
        again=lambda other: characterize_plant(limited, original, other, fresh),
    )


def with_stimulus_band(settings: Settings) -> Settings:
    """Unless a bandwidth is given, the transmitter's wanted band is the one that its stimulus occupies."""
    given, share = settings.amplifier, settings.stimulus.occupied_fraction
    if given.bandwidth or given.standard or given.dataset or given.pa_input or share == 1:
        return settings
    return settings.updated(bandwidth=share * (given.sample_rate or 1.0))


def characterize_transmitter(settings: Settings) -> Characterization:
    stimulus = settings.stimulus
    return characterize_plant(
        settings.transmitter.build(), stimulus.generate(), settings, stimulus.generate(1)
    )


def rebuilt_transmitter(settings: Settings) -> Plant:
    """The plant of `characterize_transmitter`, for a design that was loaded."""
    x = settings.stimulus.generate()
    return _calibrated(LimitedPlant(settings.transmitter.build(), x, settings), x, settings, Remarks())[0]
