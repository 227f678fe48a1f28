"""What an exported core says about itself: its header, and the notes on its ports and modules."""

from vldpd.hdl.core import rail_bits
from vldpd.hdl.datapath import ROLE_PREFIX
from vldpd.hdl.options import CoreOptions
from vldpd.hdl.register_map import PREFIX, address_bits
from vldpd.hdl.writer import PortNote
from vldpd.model.plan import Plan

_PORTS = {
    "aclk": "clock; everything acts on its rising edge",
    "aresetn": "synchronous reset, active low",
    "s_axis_tvalid": "an input transfer is offered",
    "s_axis_tready": "the core can accept it",
    "s_axis_tlast": "end of a packet; only passed on to m_axis_tlast",
    "m_axis_tvalid": "an output transfer is offered",
    "m_axis_tready": "the sink can accept it; tie high if it never stalls",
    "m_axis_tlast": "the s_axis_tlast of the input transfer with the same index",
    "s_axil_awaddr": "write address, in bytes",
    "s_axil_awvalid": "a write address is offered",
    "s_axil_awready": "the core can accept a write address",
    "s_axil_wdata": "write data; sign-extend a coefficient to 32 bits",
    "s_axil_wstrb": "byte strobes; all four must be high",
    "s_axil_wvalid": "write data is offered",
    "s_axil_wready": "the core can accept write data",
    "s_axil_bresp": "write response: 0 OKAY, 2 SLVERR",
    "s_axil_bvalid": "a write response is offered",
    "s_axil_bready": "the master can accept a write response",
    "s_axil_araddr": "read address, in bytes",
    "s_axil_arvalid": "a read address is offered",
    "s_axil_arready": "the core can accept a read address",
    "s_axil_rdata": "read data",
    "s_axil_rresp": "read response: 0 OKAY, 2 SLVERR",
    "s_axil_rvalid": "read data is offered",
    "s_axil_rready": "the master can accept read data",
    "feedback_tdata": "the receiver's samples of the amplifier's output: {Q, I}, 16-bit signed",
    "feedback_tvalid": "they are valid; they come at the rate of the input, and never wait",
    "too_fast": "since reset, two samples came too close together, and words may be wrong",
    "missed_peaks": "the peaks since reset that crest factor reduction had no room for",
}

_PARTS = {
    "stream": "Flow control. A payload is {tlast, Q, I}. Any output queue has room for every sample accepted.",
    "queue": "The output queue, which catches the samples in the pipeline when the sink stalls.",
    "datapath": "The pipeline, which never stalls. valid_sN is high when stage N holds a sample.",
    "registers": "The AXI4-Lite slave, with the shadow bank of coefficients and the counters.",
    "multipliers": "The shared multipliers. Each takes other factors in every phase of a sample.",
    "capture": "The capture buffer, with its trigger and the power meters.",
    "loading": "The coefficients in force. A commit moves down the pipeline beside its first sample.",
}
# By the first word of a role of the plan. The rest of the role is the name of a branch.
_ROLES = {
    "input": "The input registers, and delayed copies of the input.",
    "reduction": "Crest factor reduction: each peak starts a pulse, which is subtracted from the signal.",
    "monomials": "The basis functions: products of delayed input samples.",
    "sum": "The weighted sum of basis functions for the {} branch.",
    "fir": "The linear filter of the {} branch.",
    "limiter": "The limit on the output's magnitude.",
    "output": "The sum of the branches, rounded and saturated to the output format.",
}


def part(instance: str) -> tuple[str, str]:
    """The ending of a submodule's name, and its comment."""
    if not instance.startswith(ROLE_PREFIX):
        return instance, _PARTS.get(instance, "")
    role = instance.removeprefix(ROLE_PREFIX)
    kind, _, branch = role.partition("_")
    return role, _ROLES.get(kind, "").format(branch)


def port_notes(plan: Plan, options: CoreOptions) -> dict[str, PortNote]:
    lanes = options.lanes
    samples = "sample" if lanes == 1 else f"samples, {lanes} of them"
    texts = _PORTS | {
        "s_axis_tdata": f"input {samples}: {{Q, I}}, {plan.input_bits}-bit signed",
        "m_axis_tdata": f"predistorted {samples}: {{Q, I}}, {plan.output_bits}-bit signed",
    }
    return {port: PortNote(text, _interface_attributes(port, plan, options)) for port, text in texts.items()}


def _interface_attributes(port: str, plan: Plan, options: CoreOptions) -> tuple[str, ...]:
    """By these, Vivado's IP integrator groups ports into interfaces. Its guide UG994 describes them."""
    if port in ("too_fast", "missed_peaks"):
        return ()
    buses = "s_axis:m_axis" + ":s_axil" * plan.reloadable + ":feedback" * options.tracking
    bus, _, wire = port.rpartition("_")
    kind = "aximm" if port.startswith(PREFIX) else "axis"
    info = {"aclk": "signal:clock:1.0 aclk CLK", "aresetn": "signal:reset:1.0 aresetn RST"}.get(
        port, f"interface:{kind}:1.0 {bus} {wire.upper()}"
    )
    parameter = {
        "aclk": f"ASSOCIATED_BUSIF {buses}, ASSOCIATED_RESET aresetn",
        "aresetn": "POLARITY ACTIVE_LOW",
        f"{PREFIX}awaddr": f"PROTOCOL AXI4LITE, DATA_WIDTH 32, ADDR_WIDTH {address_bits(plan)}",
    }.get(port)
    marks = (f'X_INTERFACE_INFO = "xilinx.com:{info}"', f'X_INTERFACE_PARAMETER = "{parameter}"')
    return marks if parameter else marks[:1]


def _fields(bits: int, padding: str) -> str:
    half = rail_bits(bits)
    text = f"I in [{bits - 1}:0], Q in [{half + bits - 1}:{half}], two's complement, {bits - 1} fraction bits"
    return text if half == bits else f"{text}; {padding}"


def header(plan: Plan, name: str, options: CoreOptions, latency: int) -> str:
    """The comment that opens the file. `interface.py` reads its first line, the hash and the options."""
    lanes, clocking = options.lanes, options.clocking
    timing = clocking.folded * (
        f"// Spacing       {clocking.clocks_per_sample} clocks at the least from one input transfer to the next\n"
    )
    timing += (
        f"// Clock         {clocking.mhz(plan.graph.family)!r} MHz{' by default' * (not clocking.clock_mhz)}"
    )
    timing += ", which the pipeline is laid out for\n"
    order = "" if lanes == 1 else ", each laid out as above, with the earliest in the lowest bits"
    handshake = (
        "AXI4-Stream: a transfer takes place on a rising edge at which tvalid and tready are both high"
        if options.tready
        else "no back-pressure: a transfer takes place on every rising edge at which tvalid is high"
    )
    loading = plan.reloadable * (
        f"// Coefficients  {len(plan.graph.loadables)}, loadable over AXI4-Lite at s_axil_*; see {name}.rdl\n"
        f"// Structure     {plan.structure_hash}, the hash that a coefficient image must have\n"
    )
    if plan.reloadable and not options.restore_on_reset:
        loading += "// Loaded set    survives a reset; the designed one is there from power-up\n"
    return f"""\
// {name}: a digital predistorter, generated by vldpd. To change it, change the plan and export again.
//
// Plan SHA-256  {plan.digest}
// s_axis_tdata  {_fields(plan.input_bits, "other bits are ignored")}
// m_axis_tdata  {_fields(plan.output_bits, "sign-extended to whole bytes")}
// Lanes         {lanes} sample{"s" * (lanes > 1)} per {"transfer" if clocking.folded else "clock"}{order}
// Full scale    I and Q lie in [-1, 1), where 1 stands for {float(plan.full_scale)!r} in the design's units
// Handshake     {handshake};
//               each input transfer gives one output transfer, and gaps do not change the values
{timing}// Latency       {latency} clocks from an input transfer to the offer of its output transfer
// Sample delay  {plan.delay} samples: output n + {plan.delay} belongs to input n; tlast is not delayed with it
// Multipliers   {clocking.multipliers(lanes * plan.multipliers)}
// Reset         aresetn is synchronous and active low; one clock of it clears all history
{loading}//
// Signals are named after the nodes of plan.json. x_s7 is x carried to pipeline stage 7.
"""
