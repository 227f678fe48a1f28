"""From a characterization to a design: the best within a budget, or the cheapest that meets a specification."""

from vldpd.designing.cheapest import cheapest_design
from vldpd.designing.ladder import fit_ladder
from vldpd.designing.largest import largest_design
from vldpd.designing.most_power import most_power_design
from vldpd.designing.scoring import higher_peak_note
from vldpd.designing.verdict import remark_on
from vldpd.records.characterization import Characterization
from vldpd.records.design import DesignRecord
from vldpd.records.settings import Settings


def build_design(pa: Characterization, settings: Settings) -> DesignRecord:
    """Fit, select, quantize and score."""
    if settings.specification.most_power:
        design = most_power_design(pa, settings)
    elif settings.specification:
        design = cheapest_design(pa, settings)
    else:
        design = largest_design(pa, settings, fit_ladder(pa, settings))
    remark_on(design)
    design.pa.remarks.note(*filter(None, [higher_peak_note(design)]))
    return design
