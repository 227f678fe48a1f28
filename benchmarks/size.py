"""What small budgets buy, with the cells that Yosys counts.

    python benchmarks/size.py

The plant is the paper's simulated transmitter, and EVM is on a sequence that the fit never saw. The exit
status is 1 if a required figure is missed. Each design is synthesized, and the default core is routed at its
own clock and at the top one, which takes about ten minutes in all.
"""

import sys
from typing import Any

import vldpd
from vldpd.designing.build import build_design
from vldpd.fpga.routing import route
from vldpd.fpga.synthesis import Synthesis, synthesize
from vldpd.inputs.from_settings import characterize
from vldpd.model.fitting.least_squares import fit
from vldpd.model.form.structures import Structure, build_pool
from vldpd.model.quantizer.words import WordLengths
from vldpd.model.sizing.budget import Budget, plan_within
from vldpd.records.settings import Settings

REQUIRED_EVM_DB, REQUIRED_DSP48 = -57, 36
MOST_LUTS, LEAST_MHZ, TOP_MHZ = 6100, 120, 140  # of the default core
_FULLY_PIPELINED_MHZ = (
    120.6  # its routed clock in dea020a, which had every register; TOP_MHZ must still give that
)


def cells(result: Synthesis) -> str:
    return (
        f"{result.multipliers} multipliers, {result.luts:,} LUTs, {result.flip_flops:,} flip-flops, "
        f"{result.block_memories} block memories"
    )


def default_core() -> bool:
    settings, pa = characterize(Settings())
    plan, results = build_design(pa, settings).plan, []
    for clock_mhz in (None, TOP_MHZ):
        result = synthesize(vldpd.to_verilog(plan, clock_mhz=clock_mhz), netlist=True)
        results.append((result, route(result).clock_mhz))
        print(
            f"The default core, clock_mhz = {clock_mhz}: {cells(result)}; routes at {results[-1][1]} MHz",
            flush=True,
        )
    (usual, usual_mhz), (_, top_mhz) = results
    return (
        usual.flip_flops <= usual.luts <= MOST_LUTS
        and usual_mhz >= LEAST_MHZ
        and top_mhz >= _FULLY_PIPELINED_MHZ
    )


def reference_case(required_db: float = REQUIRED_EVM_DB, **keys: Any) -> bool:
    settings, pa = characterize(Settings().updated(structure="paper", **keys))
    design, budget = build_design(pa, settings), settings.budget
    result, evm_db = synthesize(vldpd.to_verilog(design.plan)), design.fixed.score.evm_db
    print(f"Reference case, {', '.join(f'{key} = {value}' for key, value in keys.items())}")
    print(f"  EVM {evm_db:.2f} dB; {design.floating.score.evm_db:.2f} dB in floating point")
    print(f"  {design.plan.multiplications} real multiplications; on ECP5 {cells(result)}", flush=True)
    kept = result.multipliers <= budget.multipliers and result.luts <= budget.lut_limit
    return kept and result.flip_flops <= budget.lut_limit and evm_db <= required_db


def memory_polynomial() -> bool:
    """Every term is kept, with both parts of its weight, and every word has its full length."""
    _, pa = characterize(Settings())
    pool = build_pool(Structure("mp", degree=7, memory=2, even_orders=False))
    model = fit(pool, pa.levels, pa.training.x, pa.training.y)
    budget = Budget(target="xc7", shift_add=False)
    plan = plan_within(model, WordLengths(narrowing_db=0), budget, pa.training.x)
    result = synthesize(vldpd.to_verilog(plan), target="xc7")
    print(f"Memory polynomial, 3 taps, orders 1, 3, 5, 7: {len(model.coefficients)} real coefficients")
    print(f"  {plan.multiplications} real multiplications; on xc7 {cells(result)}")
    return result.multipliers <= REQUIRED_DSP48 and len(model.coefficients) == 24


if __name__ == "__main__":
    reached = [
        default_core(),
        reference_case(required_db=-45, luts=2500),
        reference_case(multipliers=64, luts=12000),
        reference_case(multipliers=32, luts=6000),
        reference_case(multipliers=64, luts=12000, slope_taps=4095),
        memory_polynomial(),
    ]
    sys.exit(not all(reached))
