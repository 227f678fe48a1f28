"""The predistorter behind streams with back-pressure, and the same behind AXI4-Stream's port names."""

from dataclasses import asdict
from typing import Any

from amaranth.hdl import Cat, ClockDomain, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.fifo import SyncFIFO
from amaranth.lib.wiring import In, Out

from vldpd.hdl.arithmetic import extended
from vldpd.hdl.capture import SAMPLE_BITS, CaptureBuffer
from vldpd.hdl.datapath import Datapath, rails, stream_ports
from vldpd.hdl.folding import pace
from vldpd.hdl.options import CoreOptions
from vldpd.hdl.register_map import PREFIX, bus_ports
from vldpd.hdl.registers import Registers, bus_signature
from vldpd.model.plan import Plan
from vldpd.model.plan.timing import QUEUE_CLOCKS


def rail_bits(bits: int) -> int:
    """The width of each half of `tdata`: a word, padded to whole bytes."""
    return -(-bits // 8) * 8


def side_ports(plan: Plan, options: CoreOptions) -> tuple[dict[str, int], dict[str, int]]:
    """The widths of the inputs and the outputs that some cores have, beside their streams and their bus."""
    feedback = {"feedback_tdata": SAMPLE_BITS * options.lanes, "feedback_tvalid": 1}
    present = {
        "too_fast": options.flags_spacing,
        "missed_peaks": 32 * (plan.reduces_peaks and not plan.reloadable),
    }
    return feedback if options.tracking else {}, {
        name: int(width) for name, width in present.items() if width
    }


def _members(inputs: dict[str, int], outputs: dict[str, int]) -> dict[str, wiring.Member]:
    return {name: In(width) for name, width in inputs.items()} | {
        name: Out(width) for name, width in outputs.items()
    }


class Core(wiring.Component):
    """The k-th word out is `plan.run(codes)[k]`, whatever the gaps and stalls.

    The datapath never stops. A sample is accepted only while the output queue has room for it and for every
    sample ahead of it, so a stall reaches no arithmetic, and every output comes from a register.

    Ports: `samples` in and `words` out, streams of `sample_layout` with `lanes` samples in a beat. Without
    `tready` both are always ready, and there is no queue. `latency` is in clocks. A loadable core also has
    `bus`, an AXI4-Lite slave. The `side_ports` have the names that they have in Verilog.
    """

    def __init__(
        self,
        plan: Plan,
        lanes: int = 1,
        *,
        tready: bool = True,
        clocks_per_sample: int = 1,
        clock_mhz: float | None = None,
        tracking: bool = False,
        restore_on_reset: bool = True,
    ) -> None:
        self._plan = plan
        self._options = CoreOptions(lanes, tready, clocks_per_sample, clock_mhz, tracking, restore_on_reset)
        if tracking:
            plan.require_reloadable()
        self._datapath = Datapath(plan, self._options)
        self.tready = tready
        self.latency = self._datapath.latency + (QUEUE_CLOCKS if tready else 0)
        bus = {"bus": In(bus_signature(plan))} if plan.reloadable else {}
        super().__init__(
            stream_ports(plan, lanes, tready=tready) | bus | _members(*side_ports(plan, self._options))
        )

    def _beside_the_stream(self, m: Module) -> None:
        plan, options, datapath = self._plan, self._options, self._datapath
        counter = self
        if plan.reloadable:
            m.submodules.registers = counter = registers = Registers(plan, options, datapath.commit_clocks)
            wiring.connect(m, wiring.flipped(self.bus), registers.bus)
            wiring.connect(m, registers.control, datapath.control)
        if plan.reduces_peaks:
            m.d.sync += counter.missed_peaks.eq(counter.missed_peaks + datapath.missed)
        if options.tracking:
            m.submodules.capture = capture = CaptureBuffer(plan, options.lanes)
            wiring.connect(m, registers.capture, capture.control)
            m.d.comb += [capture.signal.eq(datapath.signal), capture.signal_valid.eq(datapath.signal_valid)]
            m.d.comb += [
                capture.feedback.eq(self.feedback_tdata),
                capture.feedback_valid.eq(self.feedback_tvalid),
            ]
        if options.flags_spacing:
            allowed = Signal(init=1)
            m.d.sync += allowed.eq(pace(m, self.samples.valid, options.clocks_per_sample))
            m.d.sync += self.too_fast.eq(self.too_fast | self.samples.valid & ~allowed)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        samples, words, period = self.samples, self.words, self._options.clocks_per_sample
        m.submodules.datapath = datapath = self._datapath
        self._beside_the_stream(m)
        if not self.tready:
            wiring.connect(m, wiring.flipped(samples), datapath.samples)
            wiring.connect(m, datapath.words, wiring.flipped(words))
            return m

        # `ready` sees the count a clock late, which admits two more than are inside at full rate. The output
        # register holds one of them.
        inside = -(-self.latency // period)
        capacity = inside + 2
        m.submodules.queue = queue = SyncFIFO(width=len(words.payload.as_value()), depth=capacity - 1)

        accepted = Signal()
        delivered = Signal()
        in_flight = Signal(range(capacity + 1))
        m.d.comb += [
            accepted.eq(samples.valid & samples.ready),
            delivered.eq(words.valid & words.ready),
            datapath.samples.payload.eq(samples.payload),
            datapath.samples.valid.eq(accepted),
            queue.w_data.eq(datapath.words.payload),
            queue.w_en.eq(datapath.words.valid),
            queue.r_en.eq(words.ready | ~words.valid),
        ]
        room = in_flight <= inside
        m.d.sync += [
            in_flight.eq(in_flight + accepted - delivered),
            samples.ready.eq(room if period == 1 else room & pace(m, accepted, period)),
        ]
        with m.If(queue.r_en):
            m.d.sync += [words.valid.eq(queue.r_rdy), words.payload.eq(queue.r_data)]
        return m


class AxiCore(wiring.Component):
    """`Core` with its own clock and a synchronous, active-low reset: the top of the exported Verilog."""

    def __init__(self, plan: Plan, options: CoreOptions = CoreOptions()) -> None:
        self._core = Core(plan, **asdict(options))
        self.latency = self._core.latency
        self._bus_ports, self._side_ports = bus_ports(plan), side_ports(plan, options)
        super().__init__(self.ports(plan, options))

    @staticmethod
    def ports(plan: Plan, options: CoreOptions) -> dict[str, wiring.Member]:
        lanes = options.lanes
        ports = {
            "aclk": In(1),
            "aresetn": In(1),
            "s_axis_tdata": In(2 * lanes * rail_bits(plan.input_bits)),
            "s_axis_tvalid": In(1),
            "s_axis_tready": Out(1),
            "s_axis_tlast": In(1),
            "m_axis_tdata": Out(2 * lanes * rail_bits(plan.output_bits)),
            "m_axis_tvalid": Out(1),
            "m_axis_tready": In(1),
            "m_axis_tlast": Out(1),
        }
        ports |= _members(*bus_ports(plan)) | _members(*side_ports(plan, options))
        return {name: port for name, port in ports.items() if options.tready or "tready" not in name}

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.domains.sync = domain = ClockDomain(local=True)
        m.submodules.stream = core = self._core
        for index, rail in enumerate(rails(core.samples.payload)):
            m.d.comb += rail.eq(self.s_axis_tdata.word_select(index, rail_bits(len(rail))))
        words = [extended(rail, rail_bits(len(rail))) for rail in rails(core.words.payload)]
        m.d.comb += [
            domain.clk.eq(self.aclk),
            domain.rst.eq(~self.aresetn),
            core.samples.payload.last.eq(self.s_axis_tlast),
            core.samples.valid.eq(self.s_axis_tvalid),
            self.m_axis_tdata.eq(Cat(words)),
            self.m_axis_tlast.eq(core.words.payload.last),
            self.m_axis_tvalid.eq(core.words.valid),
        ]
        if core.tready:
            m.d.comb += [self.s_axis_tready.eq(core.samples.ready), core.words.ready.eq(self.m_axis_tready)]
        for (inputs, outputs), inner in (
            (self._bus_ports, getattr(core, "bus", None)),
            (self._side_ports, core),
        ):
            m.d.comb += [getattr(inner, name.removeprefix(PREFIX)).eq(getattr(self, name)) for name in inputs]
            m.d.comb += [
                getattr(self, name).eq(getattr(inner, name.removeprefix(PREFIX))) for name in outputs
            ]
        return m
