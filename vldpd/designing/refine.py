"""One round of the bench loop: from a capture taken while a design played, to a better design."""

from dataclasses import replace
from typing import Any

from vldpd.designing.build import build_design
from vldpd.designing.identity import likelier_core
from vldpd.designing.rounds import BenchRound, with_receiver
from vldpd.designing.scoring import scored
from vldpd.designing.shortfall import with_shortfall
from vldpd.designing.update import learn
from vldpd.model.errors import InputError
from vldpd.records.design import DesignRecord, Measured
from vldpd.records.settings import SECTION_OF

_CLEARLY = 10**0.1  # one decibel, as a ratio of powers
_DRIFTED = "if the amplifier itself has changed, refine again with drifted=True or --drifted"
NO_BETTER = (
    "a new fit is no better than the design that played, and may be worse, so that design is kept; "
    "a longer or quieter capture, or a larger budget, may still improve it"
)
_OPEN_SECTIONS = ("compensator", "words", "budget", "specification", "core", "verify", "receiver")
_BYPASS, _EARLIER = "no predistorter", "the design before this one"


def _kept(design: DesignRecord, taken: BenchRound, reason: str) -> DesignRecord:
    taken.remarks.warn(reason)
    return replace(design, pa=replace(design.pa, remarks=taken.remarks))


def wrong_capture(design: DesignRecord, taken: BenchRound, drifted: bool = False) -> str | None:
    """Why the capture cannot be of this design, if it cannot."""
    now, bare = taken.score.evm_db, design.bare.score.evm_db
    if not drifted and now > bare - 1 > design.fixed.score.evm_db + 2:
        return (
            f"the capture's EVM of {now:.1f} dB is as bad as without DPD ({bare:.1f} dB), or worse, so the design "
            f"is kept; check the noise, and that the predistorted waveform played; {_DRIFTED}"
        )
    others = {_BYPASS: taken.x}
    if design.previous:
        others[_EARLIER] = taken.output_of(design.previous.design.plan)
    if other := likelier_core(design, taken, others, drifted=drifted):
        return (
            f"the capture is not of this design: it is what the amplifier gives with {other}, so the design is "
            "kept; play the output of this design's `apply`, and capture again"
            + ("" if drifted else f"; {_DRIFTED}")
        )
    return None


def _made_worse(design: DesignRecord, taken: BenchRound) -> bool:
    """Whether the capture's in-band error, beside its noise, is clearly above that of the round before."""
    noise = _CLEARLY * taken.noise * design.settings.amplifier.bands().main
    before = design.previous
    return bool(
        before and 10 ** (taken.score.evm_db / 10) - noise > _CLEARLY * 10 ** (before.score.evm_db / 10)
    )


def for_round(design: DesignRecord, changes: dict[str, Any]) -> DesignRecord:
    """The design with the receiver of a round that makes these changes, if a round may."""
    settings = design.settings.updated(**changes)
    for key in changes:
        if SECTION_OF[key] not in _OPEN_SECTIONS or key == "calibration":
            raise InputError(f"refining cannot change {key!r}; start a new design for that")
    return with_receiver(design, settings)


def refine_with(
    design: DesignRecord, taken: BenchRound, drifted: bool = False, changes: dict[str, Any] | None = None
) -> DesignRecord:
    """The best of the design that played, the one before it, and a new fit with the changed settings.

    A core that stays has the figures of the updated PA model.
    """
    settings = design.settings.updated(**changes or {})
    if design.previous and not drifted and _made_worse(design, taken):
        return _kept(
            with_receiver(design.previous.design, settings),
            taken,
            f"the last round made things worse: EVM went from {design.previous.score.evm_db:.1f} to "
            f"{taken.score.evm_db:.1f} dB, so the earlier design is kept; {_DRIFTED}",
        )
    if reason := wrong_capture(design, taken, drifted):
        return _kept(design, taken, reason)

    update = learn(design, taken)
    fitted = build_design(update.pa, settings)
    other_hardware = replace(settings, verify=design.settings.verify) != design.settings
    # A core that was the cheapest for a target may be rebuilt smaller or larger, now that more is known.
    settles = bool(settings.specification) and fitted.shortfall is None
    if other_hardware or settles or update.improves(fitted.plan):
        return replace(fitted, previous=Measured(replace(design, previous=None), taken.score))
    taken.remarks.warn(NO_BETTER)
    kept = scored(update.pa, settings, design.model, design.plan)
    return replace(with_shortfall(kept), previous=design.previous)
