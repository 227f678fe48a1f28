"""The AXI4-Lite slave of a loadable core."""

from itertools import count
from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, ResetSignal, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from vldpd.hdl import register_map as layout
from vldpd.hdl.arithmetic import extended, picked
from vldpd.hdl.capture import capture_signature
from vldpd.hdl.options import CoreOptions
from vldpd.hdl.table_bank import TableBank, table_members
from vldpd.model.plan import Plan
from vldpd.model.plan.bank import PAGE_WORDS

_PAGE_BITS = PAGE_WORDS.bit_length() - 1


def bus_signature(plan: Plan) -> wiring.Signature:
    """AXI4-Lite with its usual names, as its master sees it."""
    driven = {wire: Out(width) for wire, width in layout.input_wires(layout.address_bits(plan)).items()}
    return wiring.Signature(driven | {wire: In(width) for wire, width in layout.OUTPUT_WIRES.items()})


def control_signature(plan: Plan, lanes: int) -> wiring.Signature:
    """Between the registers and the datapath, as the registers see it.

    `commit` is high in the clock before the first sample of the new set may enter, and the shadow words must
    then stand until that sample has left. `enabled` goes with the sample that enters in the same clock.
    """
    shadow = {f"shadow{each.index}": Out(signed(each.bits)) for each in plan.graph.registers}
    flags = {
        "commit": Out(1),
        "enabled": Out(1, init=1),
        "entering": In(1),
        "saturated": In(range(lanes + 1)),
    }
    return wiring.Signature(shadow | flags | table_members(plan.graph))


def awake() -> Value:
    """Low in reset. A request that was taken then would never be answered."""
    return ~ResetSignal(allow_reset_less=True)


def _flags(names: str) -> list[Signal]:
    return [Signal(name=name) for name in names.split()]


class Registers(wiring.Component):
    """One write and one read at a time, each on its own. No output depends on an input of the same clock, but reset.

    A commit takes `depth` clocks to travel down the datapath beside the samples. Writes wait for it, so software
    need not poll, and the wait is bounded whether or not samples flow.

    Without `restore_on_reset`, a write takes effect if and only if its response rises. Reset leaves the banks alone,
    and only starts the wait for a commit anew.
    """

    def __init__(self, plan: Plan, options: CoreOptions, depth: int) -> None:
        self._plan, self._lanes, self._depth = plan, options.lanes, depth
        self._tracking, self._registers = options.tracking, layout.registers(plan, options.tracking)
        members = {"bus": In(bus_signature(plan)), "control": Out(control_signature(plan, options.lanes))}
        members |= {"capture": Out(capture_signature())} if options.tracking else {}
        super().__init__(members | ({"missed_peaks": In(32)} if plan.reduces_peaks else {}))
        self._restores = restores = options.restore_on_reset
        self._shadow = [
            Signal(signed(each.bits), name=f"shadow{each.index}", init=each.value, reset_less=not restores)
            for each in plan.graph.registers
        ]
        self._tables = TableBank(plan.graph, self.control, restores) if plan.graph.loadable_tables else None
        self._first_entry = layout.coefficient_offset(len(self._shadow)) // 4
        self._read_index = Signal(len(self.bus.araddr) - 2, name="read_index", reset_less=True)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        clear, memory_busy = self._write(m)
        values: dict[layout.Register, Value] = {
            register: Const(value, 32) for register, value in layout.constants(self._plan).items()
        }
        if self._tracking:
            values |= {each: getattr(self.capture, each.name) for each in layout.TRACKING[1:]}
            values[layout.CAPTURE] = self.capture.state
        if self._plan.reduces_peaks:
            values[layout.MISSED_PEAKS] = self.missed_peaks
        self._read(
            m,
            memory_busy,
            {
                **values,
                layout.COMMIT: Const(0),
                layout.COMMIT_SAMPLE: self._commit_sample(m),
                layout.BYPASS: ~self.control.enabled,
                layout.SATURATIONS: self._saturations(m, clear),
            },
        )
        return m

    def _in_bank(self, index: Value) -> Value:
        first = layout.COEFFICIENTS // 4
        return (index >= first) & (index < first + len(self._plan.graph.loadables))

    def _write(self, m: Module) -> tuple[Signal, Value]:
        """Take address and data, judge them for a clock, then write and answer.

        Gives the counter's clear, and whether the tables' port is taken in this clock.
        """
        bus, control = self.bus, self.control
        index = Signal(len(bus.awaddr) - 2, name="write_index", reset_less=True)
        data = Signal(32, name="write_data", reset_less=True)
        whole = Signal(name="write_whole", reset_less=True)
        has_address, has_data, judged, allowed, clear = _flags("has_address has_data judged allowed clear")
        settling = Signal(range(self._depth + 1), init=0 if self._restores else self._depth)
        committing = Signal(name="committing")

        def answered(flag: Signal) -> Value:
            return flag if self._restores else flag & awake()

        m.d.comb += control.commit.eq(answered(committing))

        m.d.comb += [bus.awready.eq(~has_address & awake()), bus.wready.eq(~has_data & awake())]
        with m.If(bus.awready):
            m.d.sync += [has_address.eq(bus.awvalid), index.eq(bus.awaddr[2:])]
        with m.If(bus.wready):
            m.d.sync += [has_data.eq(bus.wvalid), data.eq(bus.wdata), whole.eq(bus.wstrb.all())]

        def names(register: layout.Register) -> Value:
            return index == register.offset // 4

        sign = data[max((each.bits for each in self._plan.graph.loadables), default=1) - 1 :]
        writable = Cat(names(each) for each in self._registers if each.writable)
        valid = self._in_bank(index) & (sign.all() | ~sign.any()) | writable.any()
        start = Signal()
        copying = control.copying if self._tables else Const(0)
        m.d.comb += start.eq(has_address & has_data & ~judged & ~bus.bvalid & (settling == 0) & ~copying)
        m.d.sync += [
            judged.eq(start),
            allowed.eq(start & whole & valid),
            committing.eq(start & whole & names(layout.COMMIT) & data[0]),
            clear.eq(start & whole & names(layout.SATURATIONS)),
            settling.eq(Mux(control.commit, self._depth, settling - settling.any())),
        ]

        with m.If(allowed & names(layout.BYPASS)):
            m.d.sync += control.enabled.eq(~data[0])
        if self._tracking:
            m.d.sync += self.capture.start.eq(allowed & names(layout.CAPTURE))
            for each in (register for register in layout.TRACKING if register.writable):
                with m.If(allowed & names(each)):
                    m.d.sync += getattr(self.capture, "mode" if each is layout.CAPTURE else each.name).eq(
                        data
                    )
        for number, word in enumerate(self._shadow):
            m.d.comb += getattr(control, f"shadow{number}").eq(word)
            with m.If(answered(allowed) & (index == layout.coefficient_offset(number) // 4)):
                m.d.sync += word.eq(data)
        with m.If(bus.bready):
            m.d.sync += bus.bvalid.eq(0)
        with m.If(judged):
            response = Mux(allowed, layout.OKAY, layout.SLVERR)
            m.d.sync += [bus.bvalid.eq(1), bus.bresp.eq(response), has_address.eq(0), has_data.eq(0)]
        if self._tables:
            writing = Signal(name="write_entry")
            places = [Signal(range(self._tables.count), name=f"{each}_place") for each in ("write", "read")]
            m.d.sync += [
                writing.eq(start & whole & valid & (index >= self._first_entry)),
                places[0].eq(index - self._first_entry),
                places[1].eq(self._read_index - self._first_entry),
            ]
            m.d.comb += control.table_word.eq(data)
            self._tables.build(m, self._swap(m, settling == 1), answered(writing), *places)
            self._read_place = places[1]
        return clear, copying | judged

    def _swap(self, m: Module, settled: Value) -> Value:
        """High once for each commit, when it has passed every table."""
        if self._restores:
            return settled
        due, swap = Signal(name="swap_due", reset_less=True), Signal(name="swap")
        m.d.comb += swap.eq(due & settled & awake())
        with m.If(self.control.commit):
            m.d.sync += due.eq(1)
        with m.Elif(swap):
            m.d.sync += due.eq(0)
        return swap

    def _commit_sample(self, m: Module) -> Signal:
        samples = Signal(32)
        commit_sample = Signal(32)
        committed = Signal()
        m.d.sync += committed.eq(self.control.commit)
        with m.If(self.control.entering):
            m.d.sync += samples.eq(samples + self._lanes)
        with m.If(committed):
            m.d.sync += commit_sample.eq(samples)
        return commit_sample

    def _saturations(self, m: Module, clear: Signal) -> Value:
        saturations = Signal(33)
        with m.If(clear):
            m.d.sync += saturations.eq(0)
        with m.Elif(~saturations[32]):
            m.d.sync += saturations.eq(saturations + self.control.saturated)
        return saturations[:32] | saturations[32].replicate(32)

    def _read(self, m: Module, memory_busy: Value, values: dict[layout.Register, Value]) -> None:
        """Take an address, pick a word of every page, then pick the page and answer."""
        bus, index = self.bus, self._read_index
        busy, addressed, paged = _flags("read_busy read_addressed read_picked")

        def register(name: str, value: Value) -> Signal:
            result = Signal(value.shape(), name=name, reset_less=True)
            m.d.sync += result.eq(value)
            return result

        m.d.comb += bus.arready.eq(~busy & awake())
        m.d.sync += addressed.eq(bus.arvalid & bus.arready)
        with m.If(bus.arready):
            m.d.sync += [busy.eq(bus.arvalid), index.eq(bus.araddr[2:])]

        within = index[:_PAGE_BITS]
        by_index = {each.offset // 4: values[each] for each in self._registers}
        words = [by_index.get(at) for at in range(max(by_index) + 1)]
        word = register("read_control", picked(index[: max(by_index).bit_length()], words))
        adjoining = next(at for at in count() if at not in by_index)
        known = Cat(
            index < adjoining, *(index == at for at in by_index if at > adjoining), self._in_bank(index)
        )
        mapped = register("read_mapped", known.any())
        if self._shadow:
            pages = [
                register(f"read_page{at // PAGE_WORDS}", picked(within, self._shadow[at : at + PAGE_WORDS]))
                for at in range(0, len(self._shadow), PAGE_WORDS)
            ]
            page = register("read_page", index[_PAGE_BITS:] - layout.COEFFICIENTS // 4 // PAGE_WORDS)
            coefficient = extended(picked(page[: (len(pages) - 1).bit_length()], pages), 32)
            word = Mux(page[-1], word, coefficient.as_unsigned())
        if self._tables:
            located, fetched = _flags("read_located read_fetched")
            in_table = register("read_in_table", index >= self._first_entry)
            waiting = in_table & memory_busy
            m.d.sync += [located.eq(addressed | located & waiting), fetched.eq(located & ~waiting)]
            entry = register("read_entry", self._tables.entry(self._read_place))
            word, addressed = Mux(in_table, extended(entry, 32).as_unsigned(), word), fetched
        m.d.sync += paged.eq(addressed)

        with m.If(bus.rvalid & bus.rready):
            m.d.sync += [bus.rvalid.eq(0), busy.eq(0)]
        with m.If(paged):
            response = Mux(mapped, layout.OKAY, layout.SLVERR)
            m.d.sync += [bus.rvalid.eq(1), bus.rdata.eq(Mux(mapped, word, 0)), bus.rresp.eq(response)]
