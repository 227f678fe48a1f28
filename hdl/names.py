"""Names that are safe in Verilog and SystemVerilog."""

import re

from vldpd.hdl.register_map import BUS_PORTS
from vldpd.model.errors import InputError

PORTS = (
    "aclk",
    "aresetn",
    *(f"{side}_axis_t{wire}" for side in "sm" for wire in ("data", "valid", "ready", "last")),
    *BUS_PORTS,
)
SIDE_PORTS = ("feedback_tdata", "feedback_tvalid", "too_fast", "missed_peaks")
WRAPPER_ENDINGS = ("_tb", "_crossing", "_ad936x")  # of the bundle's other modules, after the core's name

# IEEE 1800-2017, annex B, which includes Verilog's; then the words that Icarus and Verilator also reserve.
_KEYWORDS = """
accept_on alias always always_comb always_ff always_latch and assert assign assume automatic before begin bind
bins binsof bit break buf bufif0 bufif1 byte case casex casez cell chandle checker class clocking cmos config
const constraint context continue cover covergroup coverpoint cross deassign default defparam design disable
dist do edge else end endcase endchecker endclass endclocking endconfig endfunction endgenerate endgroup
endinterface endmodule endpackage endprimitive endprogram endproperty endsequence endspecify endtable endtask
enum event eventually expect export extends extern final first_match for force foreach forever fork forkjoin
function generate genvar global highz0 highz1 if iff ifnone ignore_bins illegal_bins implements implies import
incdir include initial inout input inside instance int integer interconnect interface intersect join join_any
join_none large let liblist library local localparam logic longint macromodule matches medium modport module
nand negedge nettype new nexttime nmos nor noshowcancelled not notif0 notif1 null or output package packed
parameter pmos posedge primitive priority program property protected pull0 pull1 pulldown pullup
pulsestyle_ondetect pulsestyle_onevent pure rand randc randcase randsequence rcmos real realtime ref reg
reject_on release repeat restrict return rnmos rpmos rtran rtranif0 rtranif1 s_always s_eventually s_nexttime
s_until s_until_with scalared sequence shortint shortreal showcancelled signed small soft solve specify
specparam static string strong strong0 strong1 struct super supply0 supply1 sync_accept_on sync_reject_on
table tagged task this throughout time timeprecision timeunit tran tranif0 tranif1 tri tri0 tri1 triand trior
trireg type typedef union unique unique0 unsigned until until_with untyped use uwire var vectored virtual void
wait wait_order wand weak weak0 weak1 while wildcard wire with within wor xnor xor
bool wone wreal mailbox process semaphore std
"""
KEYWORDS = frozenset(_KEYWORDS.split())


# A core's own header would have the same name and include guard.
_TRACKER_HEADERS = ("vldpd_tracker", "vldpd_internal")


def check_core_name(name: str, *, tracking: bool = False) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9]){0,99}_?", name):
        raise InputError(
            f"the core's name {name!r} is not a plain Verilog identifier; "
            "use a letter, then up to 99 letters and digits with single underscores between"
        )
    clashes = {
        "a Verilog or SystemVerilog keyword": name in KEYWORDS,
        "one of its ports": name in PORTS + SIDE_PORTS,
        "that of a header of the tracker": tracking and name.lower() in _TRACKER_HEADERS,
        "reserved by Verilator": name == "TOP" or name.startswith(("verilator", "Verilator")),
    }
    for kind, clashing in clashes.items():
        if clashing:
            raise InputError(f"the core's name {name!r} is {kind}; choose another, such as 'dpd_{name}'")


class Namespace:
    """Hands out each name once. A wish that is taken or reserved gets a number."""

    def __init__(self, *reserved: str) -> None:
        self._taken = {*KEYWORDS, *reserved}

    def claim(self, wish: str) -> str:
        name, count = wish, 1
        while name in self._taken:
            count += 1
            name = f"{wish}_{count}"
        self._taken.add(name)
        return name
