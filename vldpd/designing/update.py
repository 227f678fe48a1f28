"""What a round of the bench shows of the amplifier, and the one rule for taking a new core or image from it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from vldpd.designing.rounds import BenchRound
from vldpd.inputs.modelling import TRAINING_SAMPLES, TRIAL_SAMPLES, settled, through_model
from vldpd.inputs.scale import with_reduction
from vldpd.model.analysis.bands import Bands
from vldpd.model.analysis.metrics import score
from vldpd.model.arrays import Complex, around_peak, loudest
from vldpd.model.estimation.fit import PaFit, fit_amplifier
from vldpd.model.estimation.noise import at_frequencies
from vldpd.model.estimation.pa_model import PaModel
from vldpd.model.estimation.predict import CAUSES
from vldpd.model.fitting.pairs import Pair, inner, reversed_in_time
from vldpd.model.plan import Plan
from vldpd.records.characterization import Characterization
from vldpd.records.design import DesignRecord

_LEAST_GAIN_DB = 0.2  # about what another stretch of the signal changes a figure by
# The share of a capture's noise that a core's fit takes up, over the share of unexplained distortion that it does: some
# hundred coefficients in ten thousand samples, over a third.
_NOISE_FITTED = 0.03


@dataclass(frozen=True, eq=False)
class ModelUpdate:
    """`pa` holds the updated PA model, and its ideal input for `stimulus`.

    `missed` is the part of the capture that the model lacks, and that would come again. `playing` is the core that
    played, and `trust` the weight that the captures behind it keep: 0 if it did not come from the model
    alone, or the amplifier has changed.
    """

    pa: Characterization
    stimulus: Complex
    missed: Complex
    playing: Plan
    trust: float
    bands: Bands

    def _figures_db(self, plan: Plan, uncertain: float) -> float:
        """The mean of EVM and ACLR, with this many times the power of the model's uncertainty."""
        assert self.pa.model is not None and self.pa.uncertainty is not None
        x, rows, played = self.pa.training.x, self.pa.training.rows, plan.apply(self.stimulus)
        causes = [each for each in CAUSES if each != "unexplained" or not self.missed.any()]
        y = (
            self.pa.model.apply(played)
            + self.missed
            + np.sqrt(uncertain) * self.pa.uncertainty.waveform(x, *causes)
        )
        found = score(x[rows], played[rows], y[rows], self.bands)
        return (found.evm_db + (found.evm_db if found.aclr_db is None else found.aclr_db)) / 2

    def improves(self, plan: Plan) -> bool:
        """Whether the amplifier, as it is now known, would do better with `plan` than with the core that played.

        A core that owes nothing to the model's captures is blamed for the model's error, while the new one is spared
        it. The new one is then charged that error twice more.
        """
        return self._figures_db(plan, 3 - 2 * self.trust) < self._figures_db(self.playing, 1) - _LEAST_GAIN_DB


def _earlier_model(pa: Characterization, bands: Bands) -> PaModel | None:
    if isinstance(pa.model, PaModel):
        return pa.model
    # A folder of an earlier release keeps its first capture as the test set.
    return (
        fit_amplifier(replace(pa.trial, seen=pa.seen), bands).model if pa.model and pa.bare_measured else None
    )


def _repeatable(fit: PaFit) -> Complex:
    """The residual in the bands where it holds distortion, by a Wiener filter for what a core's fit takes of it.

    With it, a round is a step of iterative learning control.
    """
    if fit.distortion.mean() < _NOISE_FITTED * fit.noise:
        return np.zeros_like(fit.residual)
    distortion = at_frequencies(fit.distortion, fft.fftfreq(len(fit.residual)))
    share = distortion / (distortion + _NOISE_FITTED * fit.noise)
    return fft.ifft(fft.fft(fit.residual) * share)


def learn(design: DesignRecord, taken: BenchRound) -> ModelUpdate:
    """The capture joins those before it. The full scale stays, so the user's gains around the core do."""
    settings, bands, scale = design.settings, design.settings.amplifier.bands(), design.pa.levels.full_scale
    record = Pair(taken.played, taken.y, inner(0, len(taken.y)), seen=taken.seen)
    fit = fit_amplifier(record, bands, _earlier_model(design.pa, bands))
    model, part = fit.model, around_peak(taken.x, TRAINING_SAMPLES)
    original, rows = taken.stimulus[taken.kept][part], inner(0, part.stop - part.start)
    wanted, missed = design.plan.reduced(original), _repeatable(fit)[part]
    missed[: rows.start] = missed[rows.stop :] = 0
    ideal = Pair(wanted, model.ideal_input(wanted - missed, settings.amplifier.peak, bands), rows)
    other = reversed_in_time(loudest(original, TRIAL_SAMPLES))
    trial = settled(Pair(other, model.looped(other), inner(0, len(other))), model)
    pa = through_model(fit, record, ideal, trial, taken.gain, settings, taken.remarks, scale)
    pa = replace(
        pa,
        levels=with_reduction(pa.levels, design.pa.levels.reduction, taken.stimulus, settings, scale),
        calibration=design.pa.calibration,
        default_structure=design.pa.default_structure,
        noisy=bool(missed.any()),
        bare_measured=False,
    )
    if (
        design.pa.uncertainty and pa.uncertainty and fit.trust == 1
    ):  # a noisier capture hides distortion, and does not undo it
        pa = replace(pa, uncertainty=pa.uncertainty.at_least_unexplained(design.pa.uncertainty, fit.noise))
    return ModelUpdate(pa, original, missed, design.plan, 0 if design.pa.noisy else fit.trust, bands)
