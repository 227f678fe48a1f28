from support.amplifiers import band_limited
from vldpd.fpga.synthesis import synthesize
from vldpd.hdl.verilog import to_verilog
from vldpd.model.form.branches import DIRECT, slope
from vldpd.model.form.compensator import Coefficient, Compensator
from vldpd.model.form.levels import Levels
from vldpd.model.form.terms import Factor, Term, envelope
from vldpd.model.quantizer.words import WordLengths
from vldpd.model.sizing.budget import Budget, plan_within


def test_the_estimate_follows_yosys_on_a_core_with_every_kind_of_part():
    coefficients = (
        Coefficient(Term(envelope(1), "x"), "re", 0.137),
        Coefficient(Term(envelope(2), "x"), "im", -0.211),
        Coefficient(Term((), "x", 40), "re", 0.0173),
        Coefficient(Term((Factor(0, "i"),), branch="slope"), "re", 0.009),
    )
    model = Compensator(coefficients, (DIRECT, slope(255)), Levels(1.0, 0.8, 0.9), residual=1e-6)
    plan = plan_within(model, WordLengths(narrowing_db=1), Budget(), band_limited(2048, 0, bandwidth=0.9))
    cells = synthesize(to_verilog(plan))
    assert (plan.multipliers, plan.block_memories) == (cells.multipliers, cells.block_memories)
    assert cells.luts <= plan.luts <= 1.15 * cells.luts
    assert cells.flip_flops <= plan.flip_flops <= 1.15 * cells.flip_flops
