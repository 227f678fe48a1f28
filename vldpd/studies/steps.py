"""The steps of a study. Each takes settings and the archives of earlier steps, and returns a new archive.

They are the steps of `vldpd run`, split so that points can share work: characterize the amplifier, fit, then
quantize and score one point. A fit gives a `Ladder`: compensators of rising size, each called a rung.
"""

import tempfile
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache, wraps
from pathlib import Path
from typing import Any

from vldpd.designing.build import build_design
from vldpd.designing.ladder import fit_ladder
from vldpd.designing.scoring import outcome, scored
from vldpd.hdl.options import CoreOptions
from vldpd.hdl.pipeline import latency
from vldpd.model.analysis.metrics import Score
from vldpd.model.errors import CheckError, InputError, VldpdError, VldpdWarning
from vldpd.model.fitting.inverse import Plant
from vldpd.model.fitting.selection import Ladder
from vldpd.model.form.compensator import Compensator, load_model
from vldpd.model.noise import noise_budget
from vldpd.model.plan import Plan, load_plan
from vldpd.model.remarks import Remarks
from vldpd.model.sizing.budget import highest_rung, plan_within
from vldpd.outputs.folder import MODEL, PLAN, SETTINGS, fit_files, load_fit
from vldpd.records.characterization import Characterization
from vldpd.records.settings import Settings, load_settings
from vldpd.studies.saturation import count_saturations
from vldpd.studies.sources import Source
from vldpd.studies.store import Archive, pack


def _lasting(step: Callable[..., bytes]) -> Callable[..., bytes]:
    """Store a step's VldpdError as its result, since the same inputs would raise it again.

    Warnings are silenced here because the step's result already lists them.
    """

    @wraps(step)
    def recording(*arguments: Any) -> bytes:
        try:
            with warnings.catch_warnings(action="ignore", category=VldpdWarning):
                return step(*arguments)
        except VldpdError as error:
            return pack({"error": str(error)})

    return recording


@lru_cache(maxsize=2)
def _stored_characterization(piece: Archive) -> tuple[Settings, Characterization]:
    with piece.unpacked() as folder:
        return load_fit(folder)[:2]


def read_characterization(
    piece: Archive, settings: Settings, plant: Plant | None = None
) -> tuple[Settings, Characterization]:
    """Load a characterization, and `settings` completed with what the amplifier's files declare.

    A callable amplifier cannot be stored, so it is passed again as `plant`.
    """
    posed, pa = _stored_characterization(piece)
    pa = replace(pa, plant=plant) if plant else pa
    return replace(settings, amplifier=posed.amplifier, receiver=posed.receiver), pa


@lru_cache(maxsize=2)
def read_ladder(piece: Archive) -> Ladder:
    whole = piece.in_memory()

    @cache
    def rung(number: int) -> Compensator:
        with whole.unpacked(f"{number}.json") as folder:
            return load_model(folder / f"{number}.json")

    return Ladder(len(whole.names()), rung)


def read_point(piece: Archive) -> tuple[Settings, Compensator, Plan]:
    with piece.unpacked() as folder:
        return load_settings(folder / SETTINGS), load_model(folder / MODEL), load_plan(folder / PLAN)


@_lasting
def _posed(source: Source, settings: Settings) -> bytes:
    from vldpd.outputs.report.conditions import describe_bands

    settings, pa = source.pose(settings)
    nothing = Compensator((), (), pa.levels)
    plan = plan_within(nothing, settings.words, replace(settings.budget, luts=1 << 30), pa.training.x)
    design = scored(pa, settings, nothing, plan)
    result = {
        "basis": pa.basis,
        "bands": describe_bands(settings.amplifier, pa.trial.x[pa.trial.rows], pa.seen),
        "no_dpd_evm_db": design.bare.score.evm_db,
        "warnings": pa.remarks.warnings,
    }
    return pack(result, fit_files(design))


def pose(source: Source, settings: Settings, fingerprint: list[Any]) -> bytes:
    archive = _posed(source, settings)
    if source.fingerprint(settings) != fingerprint:
        raise InputError("the amplifier's files changed during the sweep; run it again")
    return archive


@_lasting
def fit(posed: Archive, source: Source, settings: Settings) -> bytes:
    settings, pa = read_characterization(posed, settings, source.calibrated)
    pa = replace(pa, remarks=Remarks())
    ladder = fit_ladder(pa, settings)
    rungs = {f"{number}.json": ladder.rung(number).to_json() for number in range(ladder.size)}
    return pack({"warnings": pa.remarks.warnings}, rungs)


@lru_cache(maxsize=256)
def _floating(posed: Archive, fitted: Archive, plant: Plant | None, rung: int) -> tuple[Score, str]:
    """One compensator's floating-point score and its model.json, shared by all points that quantize it."""
    settings, pa = read_characterization(posed, _stored_characterization(posed)[0], plant)
    model = read_ladder(fitted).rung(rung)
    return outcome(pa, settings, model.apply(pa.reduced_trial)).score, model.to_json()


@lru_cache(maxsize=32)
def _fixed(
    posed: Archive, plant: Plant | None, options: CoreOptions, plan: Plan
) -> tuple[dict[str, Any], str]:
    """A plan's figures and its plan.json. Cached, since different word-length limits often give the same
    plan.
    """
    settings, pa = read_characterization(posed, _stored_characterization(posed)[0], plant)
    result = outcome(pa, settings, plan.apply(pa.trial.x))
    score, ends = result.score, {"best": result.best or result.score, "worst": result.cautious}
    needs = options.needs(plan)
    figures = {
        "evm_db": score.evm_db,
        "aclr_db": score.aclr_db,
        "nmse_db": score.nmse_db,
        "saturations": count_saturations(plan, pa.trial.x, pa.trial.rows),
        **needs._asdict(),
        "part_luts": plan.graph.family.cells.part_luts(needs.luts, needs.flip_flops),
        "multiplications": plan.multiplications,
        "latency_clocks": latency(plan, options),
        "delay_samples": plan.delay,
        "source": "measured" if result.measured else "predicted",
        **{f"{k}_{end}_db": getattr(ends[end], f"{k}_db") for k in ("evm", "aclr") for end in ends},
    }
    return figures, plan.to_json()


@_lasting
def point(posed: Archive, fitted: Archive, source: Source, settings: Settings) -> bytes:
    settings, pa = read_characterization(posed, settings, source.calibrated)
    if settings.specification:  # the search makes its own fits
        design = build_design(replace(pa, remarks=Remarks()), settings)
        if design.shortfall:
            raise CheckError(f"target missed: {design.shortfall}")
        top, settings, model, plan = 0, design.settings, design.model, design.plan
        floating, model_file = design.floating.score, model.to_json()
    else:
        ladder, x = read_ladder(fitted), pa.training.x
        top = highest_rung(ladder, settings.words, settings.clocked_budget, x)
        model = ladder.rung(top)
        plan = plan_within(model, settings.words, settings.clocked_budget, x)
        floating, model_file = _floating(posed, fitted, source.calibrated, top)
    fixed, plan_file = _fixed(posed, source.calibrated, settings.core_options, plan)
    figures = fixed | {
        "floating_evm_db": floating.evm_db,
        "loss_db": fixed["evm_db"] - floating.evm_db,
        "coefficients": len(model.coefficients),
    }
    files = {SETTINGS: settings.to_toml(), MODEL: model_file, PLAN: plan_file}
    return pack({"rung": top, "figures": figures}, files)


def noise(posed: Archive, quantized: Archive) -> bytes:
    trial = _stored_characterization(posed)[1].trial
    sources = noise_budget(read_point(quantized)[2], trial.x[trial.rows])
    return pack({"sources": [(f"{s.role}: {s.node}, {s.bits} bits", s.error_db) for s in sources]})


def synthesis(posed: Archive, quantized: Archive) -> bytes:
    from vldpd.outputs.hardware import core_verilog, measure

    settings, _, plan = read_point(quantized)
    cells, _ = measure(plan, core_verilog(plan, settings), settings.budget.target, route=False)
    names = ("multipliers", "luts", "flip_flops", "block_memories")
    return pack({"figures": {f"synth_{name}": getattr(cells, name) for name in names}})


def verification(posed: Archive, quantized: Archive) -> bytes:
    from vldpd.outputs.hardware import core_verilog, verify_file, verilog_name

    settings, _, plan = read_point(quantized)
    with tempfile.TemporaryDirectory(prefix="vldpd-") as scratch:
        verilog = Path(scratch) / verilog_name(settings)
        verilog.write_bytes(core_verilog(plan, settings).encode())
        checked = verify_file(plan, verilog, settings, _stored_characterization(posed)[1].trial.x)
    return pack({"figures": {"verified_words": checked.words, "simulator": checked.simulator}})
