"""The clock that a core is laid out for."""

from dataclasses import dataclass, replace
from numbers import Integral, Real

from vldpd.model.errors import InputError
from vldpd.model.plan.families import FpgaFamily

QUEUE_CLOCKS = 2  # through the output queue's memory and its register
MOST_CLOCKS_PER_SAMPLE = 64
LOWEST_RATE = 5e3  # Hz. Converters reach 5,000 MS/s, and even speech is sampled faster than 5 kHz.
# In MHz on an ECP5 of speed grade 6; `Cells.slowness` scales them to other families.
_DEFAULT_MHZ = 125  # two adders fit in a period, which halves the flip-flops
_TOP_MHZ = 140  # a multiplier between its own registers reaches no more
_FLOOR_MHZ = 42  # a slower layout saves few flip-flops, and would fail on the oscillator of a small board
_FASTEST_GRADE = 1.5  # with a margin: nextpnr routes speed grade 8 a third faster than grade 6


@dataclass(frozen=True)
class Clocking:
    """How a plan is laid out in time, which changes none of its words.

    Each multiplier serves up to `clocks_per_sample` products. The core has only the registers that
    `clock_mhz` needs, or else the family's default clock.
    """

    clocks_per_sample: int = 1
    clock_mhz: float | None = None

    def __post_init__(self) -> None:
        clocks, mhz = self.clocks_per_sample, self.clock_mhz
        if isinstance(clocks, bool) or not (
            isinstance(clocks, Integral) and 1 <= clocks <= MOST_CLOCKS_PER_SAMPLE
        ):
            raise InputError(f"clocks_per_sample cannot be {clocks!r}; give a whole number from 1 to 64")
        if mhz is not None and (isinstance(mhz, bool) or not (isinstance(mhz, Real) and 0.1 <= mhz <= 2000)):
            raise InputError(f"clock_mhz cannot be {mhz!r}; give the clock in MHz, from 0.1 to 2000")
        object.__setattr__(self, "clocks_per_sample", int(clocks))
        object.__setattr__(self, "clock_mhz", mhz and float(mhz))

    @property
    def folded(self) -> bool:
        return self.clocks_per_sample > 1

    def multipliers(self, products: int) -> int:
        return -(-products // self.clocks_per_sample)

    def mhz(self, family: FpgaFamily) -> float:
        return self.clock_mhz or float(round(_DEFAULT_MHZ / family.cells.slowness))

    def keeps_all(self, family: FpgaFamily) -> bool:
        """Whether the clock is so fast that every operation gets all its registers."""
        return self.mhz(family) >= round(_TOP_MHZ / family.cells.slowness)

    def at_rate(self, sample_rate: float | None, lanes: int, family: FpgaFamily) -> "Clocking":
        """With the clock that this sample rate needs, unless a clock is given or the family cannot reach that."""
        if self.clock_mhz or not sample_rate or sample_rate < LOWEST_RATE:
            return self
        needed = sample_rate * self.clocks_per_sample / lanes / 1e6
        if needed > _FASTEST_GRADE * family.top_mhz:
            return self
        return replace(self, clock_mhz=max(needed, round(_FLOOR_MHZ / family.cells.slowness)))
