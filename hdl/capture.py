"""The capture buffer of a tracking core. It only listens, so it cannot stall the transmit path."""

from itertools import pairwise
from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from vldpd.hdl import register_map as layout
from vldpd.hdl.arithmetic import picked
from vldpd.hdl.attributes import NO_COLLISIONS
from vldpd.model.plan import Plan

SAMPLE_BITS = 32  # I and Q, 16 bits each
_SIZE_BITS = 7  # of a rail's magnitude, from which its square is looked up
_METER_BITS = 12  # the meters' time constant is two to this many samples


def lead_samples(plan: Plan) -> int:
    """How many samples a capture holds from before its trigger: more than the predistorter's filters reach."""
    return min(1 << (plan.delay + 95).bit_length(), layout.CAPTURE_SAMPLES // 4)


def capture_signature() -> wiring.Signature:
    """As the registers see it. `start` is high for one clock, and the mode is then in force."""
    settings = {
        each.name: Out(each.bits, init=each.reset) for each in layout.TRACKING if each.access == "setting"
    }
    readings = {each.name: In(each.bits) for each in layout.TRACKING if each.access == "status"}
    return wiring.Signature({"start": Out(1), "mode": Out(2), "state": In(2), **settings, **readings})


class CaptureBuffer(wiring.Component):
    """Pairs each transfer of `feedback` with the `signal` of `loop_delay` samples before, and records the pairs.

    The trigger sees each pair `lead` samples before the buffer does. So a capture is written once, from its
    start, and a higher peak simply starts it again. Recording pauses once the signal has been idle for twice `lead`.
    """

    def __init__(self, plan: Plan, lanes: int) -> None:
        self._lanes, self._lead = lanes, lead_samples(plan) // lanes
        streams = {name: In(SAMPLE_BITS * lanes) for name in ("signal", "feedback")}
        super().__init__(
            {**streams, "signal_valid": In(1), "feedback_valid": In(1), "control": In(capture_signature())}
        )

    def elaborate(self, platform: Any) -> Module:
        m, control = Module(), self.control
        valid = [self.feedback_valid, *(Signal(name=f"paired_s{stage}") for stage in range(1, 5))]
        m.d.sync += [later.eq(earlier) for earlier, later in pairwise(valid)]
        signal, feedback = self._earlier_signal(m), _register(m, "feedback_s1", self.feedback)
        pair = self._ring(m, "lead", Cat(signal, feedback), 2 * self._lead, valid[1], valid[4], self._lead)
        signal_powers = self._powers(m, "signal", signal)
        largest = signal_powers[0]
        for power in signal_powers[1:]:
            largest = Mux(power > largest, power, largest)
        peak = _register(m, "peak_s4", largest)

        quiet = Signal(range(2 * self._lead + 1), name="quiet", init=2 * self._lead)
        live = peak >= control.idle_level
        active = valid[4] & (live | ~quiet[-1])
        with m.If(valid[4]):
            m.d.sync += quiet.eq(Mux(live, 0, quiet + ~quiet[-1]))
        for name, powers in (("signal", signal_powers), ("feedback", self._powers(m, "feedback", feedback))):
            meter, total = getattr(control, f"{name}_power"), _register(m, f"{name}_total_s4", sum(powers))
            with m.If(active):
                m.d.sync += meter.eq(meter + total - (meter >> _METER_BITS + 1 - self._lanes.bit_length()))
        self._buffer(m, pair, *self._trigger(m, valid[4], active, live, peak))
        return m

    def _memory(self, m: Module, name: str, width: int, depth: int) -> Memory:
        m.submodules[f"{name}_ram"] = memory = Memory(shape=width, depth=depth, init=[], attrs=NO_COLLISIONS)
        return memory

    def _ring(
        self, m: Module, name: str, word: Value, depth: int, put: Value, take: Value, lag: int
    ) -> Signal:
        """A clock after the kth `take`, the word of the (k − lag)th `put`."""
        memory = self._memory(m, name, len(word), depth)
        write, read = memory.write_port(), memory.read_port()
        places = (
            Signal(range(depth), name=f"{name}_write", init=lag),
            Signal(range(depth), name=f"{name}_read"),
        )
        m.d.comb += [write.addr.eq(places[0]), write.data.eq(word), write.en.eq(put), read.addr.eq(places[1])]
        m.d.sync += [place.eq(place + step) for place, step in zip(places, (put, take), strict=True)]
        return read.data

    def _earlier_signal(self, m: Module) -> Signal:
        """During a capture the two streams are paired by count, so they need not come in the same clocks."""
        depth = layout.LOOP_SAMPLES // self._lanes
        memory = self._memory(m, "loop", len(self.signal), depth)
        write, read = memory.write_port(), memory.read_port()
        newest, paired = Signal(range(depth), name="loop_write"), Signal(range(depth), name="loop_read")
        m.d.comb += [write.addr.eq(newest), write.data.eq(self.signal), write.en.eq(self.signal_valid)]
        m.d.comb += read.addr.eq(paired)
        m.d.sync += newest.eq(newest + self.signal_valid)
        following = newest + self.signal_valid - 1 - self.control.loop_delay[self._lanes.bit_length() - 1 :]
        busy = (self.control.state == layout.BUSY) & ~self.control.start
        m.d.sync += paired.eq(Mux(busy, paired + self.feedback_valid, following))
        return read.data

    def _powers(self, m: Module, name: str, samples: Value) -> list[Value]:
        """Of each lane, two clocks later, from tables. A rail in step k counts as k · (k + 1)."""
        squares: list[Value] = []
        for at in range(0, len(samples), SAMPLE_BITS // 2):
            top = samples[at : at + SAMPLE_BITS // 2][-1 - _SIZE_BITS :]
            table = Memory(
                shape=2 * _SIZE_BITS,
                depth=1 << _SIZE_BITS,
                init=[k * (k + 1) for k in range(1 << _SIZE_BITS)],
            )
            m.submodules[f"{name}_square{len(squares)}_rom"] = table
            port = table.read_port()
            m.d.comb += port.addr.eq(top[:-1] ^ top[-1].replicate(_SIZE_BITS))
            squares.append(port.data)
        pairs = zip(squares[::2], squares[1::2], strict=True)
        return [_register(m, f"{name}_power{lane}_s3", i + q) for lane, (i, q) in enumerate(pairs)]

    def _trigger(
        self, m: Module, valid: Value, active: Value, live: Value, peak: Value
    ) -> tuple[Signal, Signal]:
        """Whether to write the buffer in the next clock, and where."""
        control, depth, shift = (
            self.control,
            layout.CAPTURE_SAMPLES // self._lanes,
            self._lanes.bit_length() - 1,
        )
        settling = Signal(range(2 * layout.LOOP_SAMPLES + 1), name="settling")
        window, best = Signal.like(control.window, name="window_left"), Signal.like(peak, name="best_peak")
        started, writing, row = (
            Signal(name="started"),
            Signal(name="writing"),
            Signal(range(depth), name="row"),
        )
        busy, seeking = (
            control.state == layout.BUSY,
            (control.mode == layout.LARGEST_PEAK) & window[shift:].any(),
        )
        first = ~started & ((control.mode != layout.ON_PEAK) | (peak >= control.peak_level))
        m.d.sync += writing.eq(0)
        with m.If(control.start):
            # What is still on its way round the loop may have left before a commit.
            m.d.sync += [settling.eq((control.loop_delay >> shift) + 2 * self._lead), started.eq(0)]
            m.d.sync += [window.eq(control.window), control.state.eq(Mux(control.mode.any(), layout.BUSY, 0))]
        with m.Elif(settling.any()):
            m.d.sync += settling.eq(settling - valid)
        with m.Elif(busy & started & row.all() & ~seeking):
            m.d.sync += control.state.eq(layout.DONE)
        with m.Elif(busy & active):
            with m.If(seeking):
                m.d.sync += window.eq(window - self._lanes)
            with m.If(live & (first | seeking & (peak > best))):
                m.d.sync += [started.eq(1), best.eq(peak), row.eq(0), writing.eq(1)]
            with m.Elif(started & ~row.all()):
                m.d.sync += [row.eq(row + 1), writing.eq(1)]
        return writing, row

    def _buffer(self, m: Module, pair: Value, writing: Value, row: Value) -> None:
        control, shift = self.control, self._lanes.bit_length() - 1
        memory = self._memory(m, "buffer", len(pair), layout.CAPTURE_SAMPLES // self._lanes)
        write, read = memory.write_port(), memory.read_port()
        m.d.comb += [write.addr.eq(row), write.data.eq(pair), write.en.eq(writing)]
        m.d.comb += read.addr.eq(control.capture_index[shift:])
        words = [read.data.word_select(k, SAMPLE_BITS) for k in range(2 * self._lanes)]
        lane = control.capture_index[:shift] if shift else Const(0, 0)
        m.d.comb += control.capture_signal.eq(picked(lane, words[: self._lanes]))
        m.d.comb += control.capture_feedback.eq(picked(lane, words[self._lanes :]))


def _register(m: Module, name: str, value: Any) -> Signal:
    result = Signal(value.shape(), name=name, reset_less=True)
    m.d.sync += result.eq(value)
    return result
