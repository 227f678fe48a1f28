"""The tracker's files for one core: the library as it is, the core's description, and an example for Linux."""

from importlib.resources import files

import numpy as np

from vldpd.fpga.tracker.design_signal import DesignSignal
from vldpd.fpga.tracker.directions import drift_directions
from vldpd.fpga.tracker.terms import tracked_terms
from vldpd.hdl import register_map
from vldpd.hdl.ip.exported import ExportedCore
from vldpd.hdl.ip.package import template_environment
from vldpd.model.errors import InputError
from vldpd.model.form.compensator import Compensator
from vldpd.model.form.evaluation import reach
from vldpd.model.quantizer.words import WordLengths
from vldpd.model.refit import adjustable

FOLDER = "tracker"
SOURCES = ("vldpd_tracker.c", "vldpd_align.c", "vldpd_model.c", "vldpd_solve.c")
_HEADERS = ("vldpd_tracker.h", "vldpd_internal.h")
_FARTHEST_REACH = 800  # a capture's trigger must lie among the samples whose neighbours it holds
_LEAST_EXPANSION = 1.5
_HIGHEST = 0.97  # of full scale: with memory terms, the peaks of other captures come out a little higher
_OVERSHOOT = 1.05  # of the ceiling, as in vldpd_tracker.c


def _gain(model: Compensator, share: float) -> float:
    """For a steady input at this share of the limit."""
    level = share * model.levels.limit * model.levels.full_scale
    return float(abs(model.apply(np.full(256, level))[128])) / level


def _ceiling(model: Compensator, signal: DesignSignal) -> float:
    """In full scales. Past its saturation an amplifier would else be driven harder with every update.

    If the designed set already saturates it, more drive than that set's would gain nothing.
    """
    levels = model.levels
    ceiling = max(_gain(model, 1), _LEAST_EXPANSION * _gain(model, 0.5)) * levels.limit
    if signal.saturation < signal.peak:
        designed = float(np.abs(model.apply(signal.x * levels.full_scale)).max()) / levels.full_scale
        ceiling = min(ceiling, designed)
    return min(ceiling, levels.peak or np.inf, _HIGHEST / _OVERSHOOT)


def tracker_files(
    core: ExportedCore, model: Compensator, lengths: WordLengths, signal: DesignSignal
) -> dict[str, str]:
    """By their paths in the bundle."""
    plan, addressing = core.plan, adjustable(model, core.plan, lengths).addressing
    farthest = reach(model.terms) + max((branch.reach for branch in model.branches), default=0)
    if farthest > _FARTHEST_REACH:
        raise InputError(
            f"the core reaches {farthest} samples each way, and tracking allows {_FARTHEST_REACH}; "
            "design it with slope_taps of 1023 or fewer"
        )
    terms = tracked_terms(model, plan)
    by_branch = [(branch, [t for t in terms if t.group.branch == branch.name]) for branch in model.branches]
    environment = template_environment(__package__)
    environment.filters["literal"] = lambda value: f"{value:.7e}f"
    values = {
        "name": core.name,
        "plan": plan,
        "lanes": core.lanes,
        "reach": farthest,
        "limit": model.levels.limit,
        "signal": signal,
        "directions": drift_directions(model, terms, signal),
        "filtered": any(branch.reach for branch in model.branches),
        "ceiling": _ceiling(model, signal),
        "words": plan.coefficients.words,
        "word_bits": max((each.bits for each in plan.graph.loadables[:1]), default=2),
        "edges": [0, *addressing.magnitudes(1.0)] if plan.graph.loadable_tables else [0],
        "terms": terms,
        "factors": [factor for term in terms for factor in term.factors],
        "columns": sum(term.knots for term in terms),
        "branches": [each for each in by_branch if each[1]],
        "sources": "".join(f" {each}" for each in SOURCES),
        "mapped_bytes": 1 << register_map.address_bits(plan),
    }
    found = {name: (files(__package__) / name).read_text(encoding="utf-8") for name in (*_HEADERS, *SOURCES)}
    for part in ("description", "linux"):
        found[f"{core.name}_{part}.c"] = environment.get_template(f"{part}.c.jinja").render(values)
    return {f"{FOLDER}/{name}": text for name, text in found.items()}
