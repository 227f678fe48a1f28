"""The plan's own estimate of its cells against Yosys.

    python benchmarks/estimate.py [DESIGN ...]

Each DESIGN is a folder or a plan. With none, unlike designs for the paper's transmitter are made. The exit
status is 1 if a count of multipliers differs, or one of LUTs or flip-flops is off by more than 15% on ECP5 or 30%
elsewhere.
"""

import argparse
import sys
from collections.abc import Iterator
from typing import Any

import vldpd
from vldpd.designing.build import build_design
from vldpd.fpga.synthesis import synthesize
from vldpd.inputs.from_settings import characterize
from vldpd.model.plan.families import FAMILIES
from vldpd.records.settings import Settings

TOLERANCES = {"ecp5": 0.15, "ice40": 0.3, "xc7": 0.3, "xcup": 0.3}
RESOURCES = ("multipliers", "luts", "flip_flops", "block_memories")
DESIGNS: dict[str, dict[str, Any]] = {
    "paper, the default budget": {},
    "paper, uniform words, 3,000 LUTs": {
        "narrowing_db": 0,
        "slope_taps": 63,
        "multipliers": 32,
        "luts": 3000,
    },
    "paper, no shift-add, 63 taps": {"shift_add": False, "slope_taps": 63},
    "Volterra, 8 multipliers": {"structure": "volterra", "multipliers": 8},
    "MP, 500 LUTs": {"structure": "mp", "luts": 500},
    "GMP with a limiter, 12-bit ports": {
        "structure": "gmp",
        "peak": 1.1,
        "input_bits": 12,
        "output_bits": 12,
    },
    "Doherty, a gain table": {"amplifier": "doherty"},
    "Doherty with crest factor reduction": {"amplifier": "doherty", "papr_db": 7},
    "Wiener-Hammerstein, loadable": {
        "amplifier": "wiener-hammerstein",
        "reloadable": True,
        "multipliers": 20,
    },
    "xc7: paper, the default budget": {"target": "xc7"},
    "xc7: GMP, no shift-add": {"target": "xc7", "structure": "gmp", "shift_add": False},
    "xc7: Wiener-Hammerstein, loadable": {
        "target": "xc7",
        "amplifier": "wiener-hammerstein",
        "reloadable": True,
        "multipliers": 20,
    },
}


def usual_plans() -> Iterator[tuple[str, vldpd.Plan]]:
    for title, keys in DESIGNS.items():
        settings, pa = characterize(Settings().updated(**keys))
        yield title, build_design(pa, settings).plan


def compare(title: str, plan: vldpd.Plan) -> bool:
    target = next((name for name, family in FAMILIES.items() if family == plan.graph.family), "ecp5")
    result = synthesize(vldpd.to_verilog(plan), target=target)
    counts = "; ".join(f"{key} {getattr(plan, key):,} / {getattr(result, key):,}" for key in RESOURCES)
    errors = plan.luts / result.luts - 1, plan.flip_flops / result.flip_flops - 1
    print(f"{title}: {counts}; LUTs {errors[0]:+.1%}, flip-flops {errors[1]:+.1%}", flush=True)
    return plan.multipliers == result.multipliers and max(map(abs, errors)) <= TOLERANCES[target]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("designs", nargs="*", metavar="DESIGN")
    given = [(path, vldpd.load_plan(path)) for path in parser.parse_args().designs]
    print("Each figure is the estimate / Yosys's count.")
    close = [compare(*each) for each in given or usual_plans()]
    sys.exit(not all(close))
