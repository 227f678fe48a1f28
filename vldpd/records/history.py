"""What a design was made from, beyond the files that its settings name."""

from dataclasses import dataclass
from typing import Literal

from vldpd.model.analysis.repeats import BenchFigures
from vldpd.model.arrays import Complex, Matrix
from vldpd.model.plan import Plan
from vldpd.records.settings import Settings


@dataclass(frozen=True, eq=False)
class PastRound:
    """One call of `refine`: the design that played, and the capture as it was given.

    A round that is not `learnt` from only measured the core. `looped` is true if the steady state is known to
    have played; with None the capture shows whether it did.
    """

    settings: Settings
    plan: Plan
    stimulus: Matrix
    pa_output: Matrix
    drifted: bool
    learnt: bool = True
    looped: Literal[True] | None = None


@dataclass(frozen=True)
class MeasuredCore:
    """What the bench gave while a core played, or with no `plan_digest` without DPD.

    The spectrum is of its captures' mean, in dB against the wanted band, over the whole sample rate.
    """

    plan_digest: str | None
    multipliers: int
    figures: BenchFigures
    spectrum_db: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class History:
    """The first `captures` and the `calibration`, if they came as arrays. `from_python`: the amplifier is unknown.

    `measured` has each core that played, in order. `simulated` says that the captures are known to be simulated.
    `aligned` has the last core's captures, each with its place in the stimulus; it is not stored.
    """

    captures: tuple[tuple[Matrix, Matrix], ...] = ()
    rounds: tuple[PastRound, ...] = ()
    from_python: bool = False
    calibration: tuple[Matrix, Matrix] | None = None
    measured: tuple[MeasuredCore, ...] = ()
    simulated: bool = False
    aligned: tuple[tuple[int, Complex], ...] = ()
