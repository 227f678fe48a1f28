"""The part of a report that needs only the plan and its Verilog: what the core costs, and how that is known."""

from dataclasses import dataclass, field

from vldpd.fpga.measurement import Measurement
from vldpd.fpga.targets import TARGETS
from vldpd.hdl.options import CoreOptions
from vldpd.hdl.pipeline import latency
from vldpd.model.plan import Plan
from vldpd.sim.verify import Verification


@dataclass(frozen=True, kw_only=True)
class CoreSummary:
    """The counts are the plan's own, for one lane. Those in `synthesis` are of the whole core."""

    multipliers: int
    multiplier_bits: tuple[int, int]
    multiplications: int
    estimated_luts: int
    estimated_flip_flops: int
    estimated_block_memories: int
    lanes: int
    tready: bool
    delay_samples: int
    latency_clocks: int
    full_scale: float
    plan_sha256: str
    clocks_per_sample: int = 1
    clock_mhz: float | None = None
    restore_on_reset: bool = True
    lut_inputs: int = 4
    verification: Verification | None = None
    synthesis: list[Measurement] = field(default_factory=list)

    @property
    def facts(self) -> dict[str, str]:
        checked, each = self.verification, " in each lane" * (self.lanes > 1)
        wide, narrow = self.multiplier_bits
        pace = "a clock" if self.clocks_per_sample == 1 else f"every {self.clocks_per_sample} clocks"
        pace += f", with{'out' * (not self.tready)} tready"
        pace += f", pipelined for {self.clock_mhz:g} MHz" if self.clock_mhz else ""
        pace += "; loaded coefficients survive a reset" * (not self.restore_on_reset)
        return {
            "multipliers": (
                f"{self.multipliers} ({wide}x{narrow}){each}, "
                f"for {self.multiplications} real multiplications a sample"
            ),
            "fabric, estimated": (
                f"{self.estimated_luts} LUT{self.lut_inputs}, {self.estimated_flip_flops} flip-flops and "
                f"{_memories(self.estimated_block_memories)}{each}, from the plan alone"
            ),
            "streams": f"{self.lanes} sample{'s' * (self.lanes > 1)} {pace}",
            "latency": f"{self.latency_clocks} clocks, after a sample delay of {self.delay_samples}",
            "words compared": (
                f"{checked.words} by {checked.simulator}"
                + f" across {checked.commits} commits" * (checked.commits > 0)
                + ", none differs"
                if checked
                else "none for this report; `vldpd verify` compares them"
            ),
        }

    @property
    def synthesis_facts(self) -> dict[str, str]:
        """Two entries for each family."""
        facts = {}
        for each in self.synthesis:
            target = TARGETS[each.target]
            facts[f"{each.target} synthesis"] = (
                f"{each.multipliers} {target.multiplier}, {each.luts} {target.lut}, {each.flip_flops} flip-flops "
                f"and {_memories(each.block_memories)} in the whole core, by {each.tool}"
            )
            facts[f"{each.target} clock"] = (
                f"not routed: {each.not_routed}"
                if each.routing is None
                else f"{each.routing.clock_mhz:.1f} MHz, "
                f"or {each.routing.clock_mhz * self.lanes / self.clocks_per_sample:.0f} MS/s, "
                f"as nextpnr times it on the {each.routing.device} "
                f"({each.routing.placer} placer, seed {each.routing.seed})"
            )
        return facts

    def to_text(self) -> str:
        return "\n".join(f"{name:<19}{value}" for name, value in (self.facts | self.synthesis_facts).items())


def _memories(count: int) -> str:
    return f"{count} block {'memory' if count == 1 else 'memories'}"


def summarize_core(plan: Plan, options: CoreOptions, verification: Verification | None = None) -> CoreSummary:
    needs = options.needs(plan)
    return CoreSummary(
        multipliers=needs.multipliers,
        multiplier_bits=plan.graph.multiplier,
        multiplications=plan.multiplications,
        estimated_luts=needs.luts,
        estimated_flip_flops=needs.flip_flops,
        estimated_block_memories=needs.block_memories,
        lut_inputs=plan.graph.family.cells.lut_inputs,
        lanes=options.lanes,
        tready=options.tready,
        clocks_per_sample=options.clocks_per_sample,
        clock_mhz=options.clocking.mhz(plan.graph.family),
        restore_on_reset=options.restore_on_reset,
        delay_samples=plan.delay,
        latency_clocks=latency(plan, options),
        full_scale=plan.full_scale,
        plan_sha256=plan.digest,
        verification=verification,
    )
