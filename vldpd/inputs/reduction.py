"""The crest factor reduction that the settings ask for, sized on a stimulus."""

from vldpd.model.arrays import Complex
from vldpd.model.captures.diagnosis import occupied_band
from vldpd.model.errors import InputError
from vldpd.model.form.reduction import Reduction
from vldpd.model.remarks import log
from vldpd.model.sizing.reduction import AMPLE_OVERSAMPLING, MOST_OVERSAMPLING, size_reduction
from vldpd.records.settings import Settings

_LEAST_PREDISTORTER = 5  # products: one gain table


def narrowness_fault(x: Complex, settings: Settings) -> str | None:
    """Why no crest factor reduction can be built for x, if it is too narrow."""
    oversampling, rate = 1 / occupied_band(x), settings.amplifier.sample_rate
    if oversampling <= MOST_OVERSAMPLING:
        return None
    most, ample = (
        f"{each / oversampling * rate:.3g} Hz" if rate else f"{each:.0f} times the bandwidth"
        for each in (0.9 * MOST_OVERSAMPLING, AMPLE_OVERSAMPLING)
    )
    return (
        f"the signal is too narrow for crest factor reduction: the sample rate is about {oversampling:.0f} times its "
        "bandwidth, so a peak outlasts the longest cancelling pulse; run the core ahead of the interpolator, at a "
        f"sample rate of at most {most} and best under {ample}, or leave papr_db out"
    )


def find_reduction(x: Complex, settings: Settings, *, distorts: bool = True) -> Reduction | None:
    """It leaves a predistorter some of the budget, if the amplifier `distorts`."""
    papr_db, budget = settings.amplifier.papr_db, settings.budget
    if papr_db is None:
        return None
    if settings.fit.fit_target != "inverse":
        raise InputError(
            f'papr_db cannot go with fit_target = "{settings.fit.fit_target}"; leave that at "inverse"'
        )
    if fault := narrowness_fault(x, settings):
        raise InputError(fault)
    log.info("sizing the crest factor reduction")
    products = min(
        budget.products, budget.products if budget.multiplications is None else budget.multiplications
    )
    room = products - _LEAST_PREDISTORTER * distorts
    return size_reduction(x, papr_db, settings.amplifier.bands(), room, budget.reloadable)
