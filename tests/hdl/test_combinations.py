"""The short form of benchmarks/combinations.py."""

import pytest
from combinations import check, draw, play

from support.random_plans import small_plan
from vldpd import CheckError, to_verilog
from vldpd.model.plan.families import FAMILIES

SEEDS = range(8)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_combination_of_options_gives_the_models_words_in_icarus(seed, tmp_path):
    check(draw(seed), tmp_path)


def test_the_seeds_draw_every_option_both_ways():
    drawn = [draw(seed) for seed in SEEDS]
    assert {each.target for each in drawn} == set(FAMILIES)
    choices = [
        (
            *(each.loadable, each.tables, each.limiter, each.pulse_generators, each.shift_add),
            *(each.words.input_bits % 8, each.words.output_bits % 8, each.options.lanes > 1),
            *(
                each.options.tready,
                each.options.clocking.folded,
                each.options.clock_mhz,
                each.options.tracking,
                each.options.restore_on_reset,
            ),
        )
        for each in drawn
    ]
    assert all(any(choice) and not all(choice) for choice in zip(*choices, strict=True))


def test_a_read_of_the_word_being_written_would_be_noticed(tmp_path):
    plan = small_plan()
    delay = """(* no_rw_check *)
      reg [31:0] ram [0:0];
      reg [31:0] late;
      always @(posedge aclk) begin if (aresetn) ram[0] <= 0; late <= ram[0]; end
      assign m_axis_tdata = late ^ """
    with pytest.raises(CheckError, match="is xxxxxxxx"):
        play(to_verilog(plan).replace("assign m_axis_tdata = ", delay), plan, tmp_path)
