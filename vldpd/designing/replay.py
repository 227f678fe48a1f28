"""Recording each round of `refine` with the design, and going through the rounds again."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vldpd.designing.build import build_design
from vldpd.designing.measured import as_measured, averaged, is_of_another_core, with_round
from vldpd.designing.refine import for_round, refine_with
from vldpd.designing.rounds import BenchRound, read_round
from vldpd.inputs.from_settings import characterize
from vldpd.model.arrays import Matrix, as_waveform
from vldpd.model.errors import naming
from vldpd.model.remarks import Remarks, log
from vldpd.records.design import DesignRecord
from vldpd.records.history import History, PastRound
from vldpd.records.settings import FILE_KEYS, Provenance, Settings


def kept_copy(samples: ArrayLike) -> Matrix:
    """The caller may reuse its buffer. Real samples stay real."""
    array = np.array(samples)
    return (array if array.dtype.kind in "iuf" else array.astype(np.complex128)).ravel()


def history_of(design: DesignRecord) -> History:
    """Its history, which says so if nothing names its amplifier."""
    history = design.history
    known = history.captures or history.rounds or design.settings.names_amplifier
    return history if known or design.pa.kind == "transmitter" else replace(history, from_python=True)


def with_capture(design: DesignRecord, past: PastRound, taken: BenchRound | None) -> DesignRecord:
    """The same design, with a capture of it and that capture's figures in its history."""
    history = replace(history_of(design), simulated=design.simulated)
    return replace(design, history=with_round(design, history, past, taken))


def refined(design: DesignRecord, taken: BenchRound, changes: dict[str, Any]) -> DesignRecord:
    """The design that follows from the last round in its history, which was read as `taken`."""
    *earlier, past = design.history.rounds
    history = replace(design.history, rounds=(*earlier, replace(past, learnt=True)))
    return replace(refine_with(design, averaged(design, taken), past.drifted, changes), history=history)


def _after(design: DesignRecord, past: PastRound, changes: dict[str, Any]) -> DesignRecord:
    design = for_round(design, changes)
    taken = read_round(design, past.stimulus, past.pa_output, past.looped)
    own = None if is_of_another_core(design, taken, past.drifted) else taken
    # Only a live run's own captures are averaged. One that a user gives later may be of a changed bench.
    design = with_capture(design, replace(past, learnt=past.learnt and not (own and past.looped)), own)
    return refined(design, taken, changes) if past.learnt else design


def refine_on_record(
    design: DesignRecord, stimulus: ArrayLike, pa_output: ArrayLike, drifted: bool, changes: dict[str, Any]
) -> DesignRecord:
    for samples, what in ((stimulus, "the stimulus"), (pa_output, "the PA output")):
        as_waveform(samples, what)  # refuses what a copy would flatten
    past = PastRound(design.settings, design.plan, kept_copy(stimulus), kept_copy(pa_output), drifted)
    return as_measured(_after(design, past, changes))


def replay(settings: Settings, rounds: Sequence[PastRound]) -> DesignRecord:
    """The design that `settings` describe. Each round has the settings that played, and the last leads to these."""
    simulated, settings = settings.history.simulated, replace(settings, history=Provenance())
    files = settings.values(FILE_KEYS)
    stages = [
        *(
            replace(each.settings, core=settings.core, verify=settings.verify).updated(**files)
            for each in rounds
        ),
        settings,
    ]
    first, pa = characterize(stages[0])
    design = replace(build_design(pa, first), history=History(simulated=simulated))
    for number, (taken, after) in enumerate(zip(rounds, stages[1:], strict=True), 1):
        log.info(f"repeating round {number} of `refine`")
        if design.plan.digest != taken.plan.digest:
            Remarks().warn(
                f"round {number} was captured with another core than these settings now give, so the stored one "
                "is used; if the amplifier is another, remove `rounds` from the design file"
            )
            design = replace(design, plan=taken.plan)
        before = design.settings.located().flat()
        changes = {key: value for key, value in after.located().flat().items() if value != before[key]}
        with naming(f"round {number} of `refine`"):
            design = _after(design, replace(taken, settings=design.settings), changes)
    return as_measured(design)
