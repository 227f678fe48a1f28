"""`verify` fails a file whose words depend on the tool or on X, also in a simulator that has no X."""

import re

import pytest

from support.altered_cores import altered_core
from support.random_plans import small_plan
from vldpd import CheckError
from vldpd.sim.portability import check_portability
from vldpd.sim.verify import verify

MODULE = """
module part(input a, output b); assign b = a; endmodule
module top(input clk, input signed [1:0] s, input [1:0] u, input [2:0] wide, output reg [3:0] y = 0);
  reg [3:0] rom [0:3];
  integer k;
  initial for (k = 0; k < 4; k = k + 1) rom[k] = k;
  {}
endmodule
"""
CLOCKED = "always @(posedge clk) "


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        (CLOCKED + "y <= rom[s];", "rom[s] is signed"),
        (CLOCKED + "y <= rom[$signed(u)];", "is signed"),
        (CLOCKED + "begin y <= 0; rom[s] <= y; end", "rom[s] is signed"),
        (CLOCKED + "y <= y[s];", "y[s] is signed"),
        (CLOCKED + "y <= rom[wide];", "can pass the end"),
        (CLOCKED + "y <= rom[u + 1];", "can pass the end"),
        (CLOCKED + "y <= y[wide];", "can pass the end"),
        (CLOCKED + "y <= y[u +: 2];", "can pass the end"),
        (CLOCKED + "y <= y[u -: 2];", "can pass the end"),
        (CLOCKED + "y <= rom[4];", "element 4"),
        (CLOCKED + "y <= wide[3:0];", "[3:0]"),
        (CLOCKED + "y = u;", "races with other clocked blocks"),
        (f"{CLOCKED} y <= u; {CLOCKED} y <= s;", "y has two drivers"),
        (f"wire w; assign w = u[0], w = u[1]; {CLOCKED} y <= w;", "w has two drivers"),
        (f"wire w = u[0]; assign w = u[1]; {CLOCKED} y <= w;", "w has two drivers"),
        (f"wire w; {CLOCKED} y <= w;", "never driven"),
        (f"reg r; {CLOCKED} y <= r;", "never assigned"),
        (f"wire w; part p(.a(), .b(w)); {CLOCKED} y <= w;", "connected to nothing"),
        (f"wire w; part p(.b(w)); {CLOCKED} y <= w;", "no connection"),
        (
            f"reg [1:0] n; {CLOCKED} begin n <= u[0] ? n + 1 : n; y <= rom[n]; end",
            "stays X",
        ),
        (f"{CLOCKED} y <= u `ifdef VERILATOR + 1 `endif ;", "hides code"),
        (f"{CLOCKED} y <= u; /* synthesis translate_off */", "hides code"),
        (f"{CLOCKED} y <= w; wire w = u[0];", "used before its declaration"),
    ],
)
def test_a_fault_is_named_with_its_line(code, cause):
    with pytest.raises(CheckError, match=rf"line 7: .*{re.escape(cause)}"):
        check_portability(MODULE.format(code), "top")


@pytest.mark.parametrize(
    ("code", "unknowns"),
    [
        (CLOCKED + "y <= rom[$unsigned(s)] + rom[{s}] + rom[u] + rom[3] + y[u] + y[u[0] +: 3];", []),
        (f"{CLOCKED} y[1:0] <= u; {CLOCKED} y[3:2] <= s;", []),
        (f"reg [3:0] r; {CLOCKED} begin r <= rom[u]; y <= r; end", []),
        (f"reg r; initial r = 0; {CLOCKED} begin r <= !r; y <= r; end", []),
        (f"reg r; {CLOCKED} begin r <= u[0] ? 0 : !r; y <= r; end", ["line 7: r has no power-up value"]),
        (CLOCKED + "y <= u[0] ? 4'bx : 0;", ["line 7: a constant has an X or a Z"]),
    ],
)
def test_sound_code_passes_with_the_places_that_start_unknown(code, unknowns):
    assert check_portability(MODULE.format(code), "top") == unknowns


def test_only_icarus_may_pass_a_file_that_is_no_export_and_breaks_a_rule(tmp_path):
    text = altered_core() + "`ifdef TIMING\n`endif\n"
    (tmp_path / "export.v").write_text(text)
    (tmp_path / "netlist.v").write_text(f"// From synthesis\n{text}")
    assert verify(small_plan(), tmp_path / "netlist.v", samples=64).simulator.startswith("Icarus")
    for name, simulator in (("export.v", "icarus"), ("netlist.v", "verilator")):
        with pytest.raises(CheckError, match="`ifdef TIMING hides code"):
            verify(small_plan(), tmp_path / name, simulator=simulator)


# Each is 0, and so harmless, in a simulator that takes X for 0.
UNKNOWN = {
    "register": (
        "reg flag; always @(posedge aclk) if (count == 9999) flag <= 0;",
        "flag",
        "flag has no power-up",
    ),
    "constant": ("", "(count == 9 ? 1'bx : 1'b0)", "a constant has an X"),
    "memory": ("reg [15:0] ram [0:1]; initial ram[0] = 0;", "ram[count[0]]", "the core gave"),
    "address": (
        "reg [15:0] rom [0:2]; initial begin rom[0] = 0; rom[1] = 0; rom[2] = 0; end",
        "rom[count[1:0]]",
        "the core gave",
    ),
}


@pytest.mark.parametrize(
    ("simulator", "kind"),
    [("amaranth", kind) for kind in UNKNOWN] + [("verilator", "register"), ("verilator", "address")],
)
def test_a_word_that_depends_on_x_fails_with_no_simulator_of_x(simulator, kind, tmp_path):
    code, error, cause = UNKNOWN[kind]
    text = altered_core(data=f"data ^ {error}").replace("  inner core(", f"  {code}\n  inner core(")
    (tmp_path / "core.v").write_text(text)
    with pytest.raises(CheckError, match=cause):
        verify(small_plan(), tmp_path / "core.v", simulator=simulator, samples=64)
