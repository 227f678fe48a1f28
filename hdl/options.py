"""The choices that shape a core's hardware, and change none of its words."""

from dataclasses import dataclass

from vldpd.hdl.lanes import check_lanes
from vldpd.model.plan import Plan
from vldpd.model.plan.pipeline.estimate import Needs, lane_needs
from vldpd.model.plan.timing import Clocking


@dataclass(frozen=True)
class CoreOptions:
    """Each field is a keyword of `to_verilog`, and a setting."""

    lanes: int = 1
    tready: bool = True
    clocks_per_sample: int = 1
    clock_mhz: float | None = None
    tracking: bool = False
    restore_on_reset: bool = True

    def __post_init__(self) -> None:
        check_lanes(self.lanes)
        object.__setattr__(self, "clock_mhz", self.clocking.clock_mhz)
        object.__setattr__(self, "clocks_per_sample", self.clocking.clocks_per_sample)

    @property
    def clocking(self) -> Clocking:
        return Clocking(self.clocks_per_sample, self.clock_mhz)

    def needs(self, plan: Plan) -> Needs:
        """The estimate for one lane."""
        return lane_needs(
            plan.graph, self.clocking, tready=self.tready, restore_on_reset=self.restore_on_reset
        )

    @property
    def flags_spacing(self) -> bool:
        """Whether the core has the port `too_fast`."""
        return self.clocking.folded and not self.tready
