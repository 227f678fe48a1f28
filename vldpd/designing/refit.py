"""New coefficients for a core that is already built, from a capture taken while it ran."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from vldpd.designing.identity import likelier_core, repeats_a_step
from vldpd.designing.ladder import regression_for
from vldpd.designing.rounds import BenchRound, read_round, with_receiver
from vldpd.designing.scoring import outcome
from vldpd.designing.update import ModelUpdate, learn
from vldpd.keywords import ReceiverKeywords
from vldpd.model.analysis.metrics import Score, energy
from vldpd.model.arrays import Real
from vldpd.model.errors import InputError, VldpdWarning
from vldpd.model.fitting.pairs import Pair
from vldpd.model.form.structures import Pool
from vldpd.model.plan import CoefficientImage, Plan
from vldpd.model.refit import adjustable, checked_image, refitted_words
from vldpd.model.remarks import Remarks, log
from vldpd.records.design import DesignRecord


@dataclass(frozen=True)
class Refit:
    """`measured` is of the capture. `predicted` is for `image`, through a model of the amplifier."""

    image: CoefficientImage
    measured: Score
    predicted: Score


def _fitted(design: DesignRecord, taken: BenchRound, playing: CoefficientImage) -> tuple[ModelUpdate, Real]:
    model, plan = design.model, design.plan
    update = learn(replace(design, plan=plan.loaded(playing)), taken)
    free, data = adjustable(model, plan, design.settings.words), update.pa.training
    log.info(f"fitting {len(free.unknowns)} coefficients, on {data.count} samples")
    whole = regression_for(
        replace(update.pa, levels=model.levels), design.settings, Pool(free.terms, model.branches)
    )
    guards = tuple(replace(each, pair=_beyond(plan, each.pair)) for each in whole.guards)
    change = data.y - plan.apply(update.stimulus)
    return update, refitted_words(free, plan, replace(whole, guards=guards), change)


def _beyond(plan: Plan, ideal: Pair) -> Pair:
    """With only what the designed coefficients leave to be corrected."""
    if plan.reduction_words:  # a guard is for the predistorter alone
        plan = plan.loaded(replace(plan.coefficients, words=(0, 0, *plan.coefficients.words[2:])))
    return replace(ideal, y=ideal.x + ideal.y - plan.apply(ideal.x))


def _came_from(design: DesignRecord, taken: BenchRound, earlier: CoefficientImage) -> bool:
    """Whether the image that is said to have played is just what this capture gives, if the `earlier` one did."""
    before = taken.output_of(design.plan.loaded(earlier))
    if not repeats_a_step(taken, before):
        return False
    with warnings.catch_warnings(action="ignore", category=VldpdWarning):
        update, words = _fitted(design, replace(taken, played=before, remarks=Remarks()), earlier)
    try:
        again = taken.output_of(design.plan.loaded(checked_image(design.plan, words, 1)))
    except InputError:
        return False
    uncertainty = update.pa.uncertainty.total if update.pa.uncertainty else 0
    return energy(again - taken.played) < 1e-3 * energy(before - taken.played) + 2 * uncertainty * energy(
        taken.x
    )


def _other_image(design: DesignRecord, taken: BenchRound, playing: CoefficientImage) -> str | None:
    """What played, if the capture shows that it was not `playing`."""
    designed = design.plan.coefficients
    known = {"the designed coefficients": designed, "the bypass": design.plan.bypassing(designed)}
    others = {name: image for name, image in known.items() if image != playing}
    outputs = {name: taken.output_of(design.plan.loaded(image)) for name, image in others.items()}
    if name := likelier_core(design, taken, outputs, drifted=True):
        return name
    if playing in known.values():
        return None
    return next((name for name, image in others.items() if _came_from(design, taken, image)), None)


def refit(
    design: DesignRecord,
    stimulus: ArrayLike,
    pa_output: ArrayLike,
    playing: CoefficientImage | None,
    bypassed: bool,
    receiver: dict[str, Any],
) -> Refit:
    """With neither `playing` nor `bypassed`, the capture is of the designed coefficients."""
    if unknown := receiver.keys() - ReceiverKeywords.__annotations__.keys():
        raise InputError(
            f"refitting cannot change {min(unknown)!r}; the core is built, so design another for that"
        )
    design, plan = with_receiver(design, design.settings.updated(**receiver)), design.plan
    designed = plan.coefficients
    if bypassed and playing is not None:
        raise InputError("a bypassed core plays no coefficients; give only one of playing and bypassed")
    if bypassed:
        playing = plan.bypassing(designed)
    playing = designed if playing is None else playing
    plan.check_image(playing)
    if kept := plan.reduction_words:  # the threshold and the switch stay as the user set them
        plan = plan.loaded(replace(designed, words=(*playing.words[:kept], *designed.words[kept:])))
        design = replace(design, plan=plan)
    running = replace(design, plan=plan.loaded(playing))
    adjustable(
        design.model, plan, design.settings.words
    )  # refuses a folder whose files do not belong together
    taken = read_round(running, stimulus, pa_output)
    if other := _other_image(design, taken, playing):
        taken.remarks.warn(
            f"the capture is not of the coefficients that are said to have played: it is what the amplifier gives "
            f"with {other}, so the image is left as it was; name what played, or capture again"
        )
        return Refit(playing, taken.score, taken.score)
    update, words = _fitted(design, taken, playing)
    image = checked_image(plan, words, design.settings.words.headroom)
    if not update.improves(plan.loaded(image)):
        taken.remarks.warn(
            "a new fit is no better than the coefficients that played, so the image holds those; "
            "a longer or quieter capture may still improve them"
        )
        image = playing
    if count := plan.loaded(image).saturations(plan.encode(taken.x)):
        taken.remarks.warn(
            f"with this image {count} of the {len(taken.x)} samples saturate or reach the peak limit; "
            "lower the drive, or build the core again with more headroom or a higher peak"
        )
    predicted = outcome(update.pa, design.settings, plan.loaded(image).apply(update.pa.trial.x))
    return Refit(image, taken.score, predicted.score)
