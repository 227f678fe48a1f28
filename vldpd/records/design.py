"""A finished design: the compensator, its plan, and how they do on held-out data."""

from dataclasses import dataclass

from vldpd.model.analysis.metrics import Score
from vldpd.model.arrays import Complex
from vldpd.model.form.compensator import Compensator
from vldpd.model.plan import Plan
from vldpd.records.characterization import Characterization
from vldpd.records.history import History
from vldpd.records.settings import Settings


@dataclass(frozen=True, eq=False)
class Outcome:
    """The amplifier's output on the held-out samples, and its figures.

    They are `measured` if the output came from the amplifier itself, simulated or real, and else predicted.
    `best` and `worst` are the ends of a prediction's range.
    """

    output: Complex
    score: Score
    best: Score | None = None
    worst: Score | None = None
    measured: bool = True

    @property
    def cautious(self) -> Score:
        """What a specification is held against."""
        return self.worst or self.score


@dataclass(frozen=True)
class FrontierPoint:
    """A smaller design from the same search, in fixed point."""

    multipliers: int
    multiplications: int
    score: Score


@dataclass(frozen=True)
class PowerSearch:
    """The most mean output power that meets the targets, in dB over the power at the stimulus's own drive.

    Each is None where no drive was found that passes.
    """

    with_reduction_db: float | None
    with_dpd_alone_db: float | None
    with_neither_db: float | None


@dataclass(frozen=True, eq=False)
class Measured:
    """A design that was played, and the figures of its capture."""

    design: "DesignRecord"
    score: Score


@dataclass(frozen=True, eq=False, repr=False)
class DesignRecord:
    """`plan` is the core. `bare`, `floating` and `fixed` are results without DPD, in floating and in fixed
    point.
    """

    settings: Settings
    pa: Characterization
    model: Compensator
    plan: Plan
    bare: Outcome
    floating: Outcome
    fixed: Outcome
    frontier: tuple[FrontierPoint, ...] = ()
    previous: Measured | None = None  # what `refine` goes back to, if this one measures worse
    shortfall: str | None = None  # if it misses its specification: by how much, and what limits it
    history: History = History()
    power: PowerSearch | None = None  # if it was designed for the most power

    @property
    def simulated(self) -> bool:
        """Whether the amplifier is known to be simulated, as a plant that repeats itself exactly is."""
        exact = self.pa.kind != "capture" and not self.pa.noisy
        return exact or self.history.simulated or self.settings.bench.amplifier is not None
