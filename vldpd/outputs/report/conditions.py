"""What the figures were taken over, in words, and the doubts that the rates raise."""

from dataclasses import replace

from vldpd.model.analysis.activity import active_stretches
from vldpd.model.analysis.bands import SIDES, WHOLE, Band, Bands
from vldpd.model.analysis.frames import find_seams, steady_stretches
from vldpd.model.analysis.metrics import adjacent_leakage_db
from vldpd.model.arrays import Complex
from vldpd.model.plan.families import FAMILIES
from vldpd.model.plan.timing import LOWEST_RATE
from vldpd.records.settings import Amplifier, Settings

_LANES = (1, 2, 4, 8)


def frequency_unit(amplifier: Amplifier) -> tuple[float, str]:
    """The sample rate in the unit that frequencies are shown in, and that unit."""
    if amplifier.sample_rate is None:
        return 1, "of the sample rate"
    rate = amplifier.sample_rate
    return (
        (rate / 1e6, "MHz") if rate >= 1e6 else (rate / 1e3, "kHz") if rate >= LOWEST_RATE else (rate, "Hz")
    )


def _describe_aclr(bands: Bands, scale: float, unit: str) -> str:
    near = bands.main / 2 + bands.gap
    channels = [channel for side in SIDES if (channel := bands.neighbour(side))]
    where = "on each side" if len(channels) == 2 else "below it" if bands.neighbour(-1) else "above it"
    widest = max(high - low for low, high in channels)
    cut = min(high - low for low, high in channels) < bands.channel * (1 - 1e-9)
    if bands.spacing is None:
        text = f"ACLR from {near * scale:g} to {(near + widest) * scale:g} {unit} {where}"
    else:
        centres = [near + bands.channel / 2]
        if any(bands.neighbour(side, 2) for side in SIDES):
            centres.append(centres[0] + bands.spacing)
        distances = " and ".join(f"{each * scale:g}" for each in centres)
        text = f"ACLR in filters of {bands.channel * scale:g} {unit} at {distances} {unit} {where}"
    return text + ", as far as the capture shows" * cut


def describe_bands(amplifier: Amplifier, stimulus: Complex, seen: Band = WHOLE) -> str:
    bands, (scale, unit) = replace(amplifier.bands(), seen=seen), frequency_unit(amplifier)
    place = f" at {bands.offset * scale:g} {unit}" if bands.offset else ""
    text = f"EVM within {bands.main * scale / 2:g} {unit} of the carrier{place}"
    if bands.main == 1:
        text = "EVM over the whole Nyquist band"
    if seen != WHOLE and amplifier.bands().adjacent and not all(map(bands.neighbour, SIDES)):
        text += ", and no ACLR, since the receiver did not see the adjacent channels"
    elif bands.adjacent:
        text += f", {_describe_aclr(bands, scale, unit)}"
        own = adjacent_leakage_db(stimulus, bands, steady_stretches(stimulus))
        if (worse := max((side for side in own if side is not None), default=-80)) > -80:
            text += f", where the stimulus itself has {worse:.1f} dB"
    else:
        text += ", which leaves no room for ACLR"
    if (share := sum(map(len, active_stretches(stimulus))) / len(stimulus)) < 0.995:
        text += f"; over the {share:.0%} of the time that the signal is on"
    if seams := len(find_seams(stimulus)):
        text += f"; frame by frame, without the stimulus's {seams} seam{'s' * (seams > 1)}"
    return text


def rate_warning(settings: Settings) -> str | None:
    """If the sample rate looks like MHz given as Hz, or asks for a faster clock than the family has."""
    rate, lanes, family = settings.amplifier.sample_rate, settings.core.lanes, settings.budget.target
    if rate is None or rate == 1:  # 1 stands for frequencies in cycles per sample
        return None
    if rate < LOWEST_RATE:
        return (
            f"the sample rate is {rate:g} Hz, which looks like MHz given as Hz, and the clock constraints follow "
            f"it; if so, write {rate:g}e6, and the other frequencies in Hz too"
        )
    usual, clocks, given = (
        FAMILIES[family].top_mhz,
        settings.budget.clocks_per_sample,
        settings.budget.clock_mhz,
    )
    needed, most = rate * clocks / 1e6, min(given or usual, usual)
    if needed / lanes <= most * (1 + 1e-9):
        return (
            f"clock_mhz is {given:g}, and an {family} reaches about {usual}; lower it"
            if (given or 0) > usual
            else None
        )
    enough = next((count for count in _LANES if needed / count <= most), None)
    cure = (
        f"set lanes to {enough}"
        if enough
        else f"even {_LANES[-1]} lanes are too few, so choose a faster target"
    )
    limit = f"an {family} reaches about {usual}" if most == usual else f"the core is pipelined for {most:g}"
    return (
        f"{rate / 1e6:g} MS/s on {lanes} lane{'s' * (lanes > 1)} needs a clock of {needed / lanes:g} MHz, and "
        f"{limit}; {'lower clocks_per_sample, or ' * (clocks > 1)}{cure}"
    )
