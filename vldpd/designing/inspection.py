"""What a capture shows of the amplifier and the bench, with no predistorter designed."""

from dataclasses import dataclass

import numpy as np

from vldpd.designing.scoring import outcome
from vldpd.designing.shortfall import DOUBTS
from vldpd.inputs.carrier import with_carrier
from vldpd.inputs.from_capture import aligned_records
from vldpd.inputs.from_settings import named_captures
from vldpd.inputs.modelling import characterize_records
from vldpd.model.analysis.metrics import decibels, energy, noise_floor
from vldpd.model.arrays import Complex, loudest
from vldpd.model.estimation.pa_model import PaModel
from vldpd.model.estimation.predict import CAUSES
from vldpd.model.fitting.pairs import Pair, loudest_part
from vldpd.model.remarks import Remarks
from vldpd.records.characterization import Characterization
from vldpd.records.design import Outcome
from vldpd.records.settings import Settings

_SAMPLES = 1 << 15  # that the amplifier is modelled on, which takes a few seconds
_WORTH_DB = 3.0


@dataclass(frozen=True, eq=False)
class Inspection:
    """`record` is the aligned capture, and `residual` what the PA model leaves of it. `ideal` is for a perfect DPD."""

    settings: Settings
    pa: Characterization
    record: Pair
    residual: Complex
    bare: Outcome
    ideal: Outcome

    @property
    def snr_db(self) -> float:
        rows = self.record.rows
        return decibels(energy(self.record.y[rows]) / len(rows), noise_floor(self.residual[rows]))

    @property
    def peak_gain(self) -> complex:
        """The gain at the highest peaks, over that of small signals."""
        assert self.pa.model is not None
        x = loudest(self.record.x, 4096)
        y, size = self.pa.model.apply(x), np.abs(x) / np.abs(x).max()
        top, low = (
            np.vdot(x[each], y[each]) / energy(x[each])
            for each in (size > 0.9, size <= np.quantile(size[size > 0], 0.3))
        )
        return complex(top / low)

    @property
    def advice(self) -> list[str]:
        """What to change on the bench: the cure for each warning, and for what limits the prediction most."""
        assert self.pa.uncertainty is not None
        found = list(self.pa.remarks.warnings)
        if self.ideal.score.evm_db > self.bare.score.evm_db - _WORTH_DB:
            found.append(
                "DPD would gain little: check that this is the amplifier's output, at its working drive"
            )
        return [
            *found,
            f"the prediction is limited most by {DOUBTS[max(CAUSES, key=self.pa.uncertainty.power)]}",
        ]


def inspect(settings: Settings) -> Inspection:
    settings, captures = named_captures(settings, remarks := Remarks())
    settings = with_carrier(settings.updated(fit_target=None), captures[0][0])
    records, gain, _ = aligned_records(captures, settings, remarks)
    record = loudest_part(records[0], _SAMPLES)
    pa = characterize_records([record], gain, settings, remarks)
    assert isinstance(pa.model, PaModel)
    played = pa.model.ideal_input(pa.trial.x, settings.amplifier.peak, settings.amplifier.bands())
    residual = record.residual(pa.model.looped(record.x))
    return Inspection(
        settings, pa, record, residual, outcome(pa, settings, None), outcome(pa, settings, played)
    )
