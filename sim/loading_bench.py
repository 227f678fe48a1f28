"""The bench of a loadable core: the streams of `bench`, with random writes, commits and reads beside them.

The core decides the sample on which a commit falls, so the model runs here, a little behind the simulation.
"""

import random
from collections.abc import Generator, Sequence
from contextlib import suppress
from functools import partial
from itertools import count, cycle
from typing import NamedTuple

import numpy as np

from vldpd.hdl import register_map as layout
from vldpd.hdl.table_bank import copy_clocks
from vldpd.model.arrays import Integers
from vldpd.model.errors import CheckError
from vldpd.model.plan import Format, Interpreter, Plan
from vldpd.sim import bench
from vldpd.sim.bench import BenchJob, Burst, Inputs, Outputs, Tally
from vldpd.sim.bus_master import Channel, Clocks, Hook, Wires
from vldpd.sim.stimuli import LOADING, memory_span, mixed_noise, tdata_values

Pins = Generator[
    tuple[int, ...], Sequence[int | None], None
]  # in the order of `BenchJob.driven` and `BenchJob.watched`
_WORD = (1 << 32) - 1
_ENTRIES = 24  # of the tables, changed for each commit
_COMMITS_PER_RESET = 20  # roughly, at most
# The chances that the source, the sink and the bus rest; and whether the next reset cuts in.
_TRAFFIC = ((0.0, 0.0, 0.0, False), (0.2, 0.3, 0.5, False), (0.0, 0.0, 0.2, True), (0.5, 0.1, 0.0, False))


def commit_clocks(plan: Plan, latency: int) -> int:
    """About what the bench takes from one commit to the next."""
    graph = plan.graph
    return (
        3 * len(graph.registers)
        + 5 * _ENTRIES * bool(graph.loadable_tables)
        + copy_clocks(graph)
        + latency
        + 20
    )


def pins(job: BenchJob, tally: Tally, plan: Plan | None) -> Pins:
    """Every check of `job`. `plan` is for a loadable core. Raises CheckError at the first fault."""
    rng = random.Random(job.seed)
    yield from _beside(job, bench.exercise(job, tally), _Bus(job, rng))
    if plan is None or not plan.reloadable:
        return
    earlier: _Session | None = None
    for number, (gaps, stalls, rests, cut) in enumerate(cycle(_TRAFFIC)):
        if tally.commits >= job.commits and number >= len(_TRAFFIC):
            return
        seen = yield (*Inputs(0, 0, 1, 0, 0), *_Bus(job, rng).driven())
        left = None
        if earlier and not job.restore_on_reset:
            left = earlier.banks_at_reset(_known(seen[len(Outputs._fields) :]))
        earlier = session = _Session(plan, job, tally, rng, rests, left)
        burst = Burst(LOADING, session.samples, [], gaps, stalls * job.tready, cut)
        try:
            yield from _beside(job, bench.play(job, burst, session.model.word, rng, tally), session)
            if not cut:
                yield from _beside(job, session.closing(), session)
        except CheckError as error:
            raise CheckError(f"stimulus {LOADING!r}, {error}") from None


def _beside(job: BenchJob, streams: bench.Bench, bus: "_Bus") -> Pins:
    with suppress(StopIteration):
        inputs = next(streams)
        while True:
            seen = yield (*inputs, *bus.driven())
            outputs = Outputs(*seen[: len(Outputs._fields)])
            if job.bus_inputs and inputs.aresetn:
                bus.see(inputs, outputs, seen[len(Outputs._fields) :])
            inputs = streams.send(outputs)


class _Bus:
    """A bus at rest, with noise on every wire whose valid is low."""

    def __init__(self, job: BenchJob, rng: random.Random) -> None:
        self._rng = rng
        self._widths = {name.removeprefix(layout.PREFIX): bits for name, bits in job.bus_inputs.items()}
        self._wires: Wires = {}

    def driven(self) -> list[int]:
        noise = self._rng.getrandbits
        return [self._wires.get(name, noise(bits) if bits > 1 else 0) for name, bits in self._widths.items()]

    def see(self, inputs: Inputs, outputs: Outputs, values: Sequence[int | None]) -> None:
        seen = _known(values)
        if seen["bvalid"] or seen["rvalid"]:
            raise CheckError("the bus gave a response with no request")


def _known(values: Sequence[int | None]) -> Wires:
    seen = dict(zip(layout.OUTPUT_WIRES, values, strict=True))
    for wire, value in seen.items():
        if value is None and (wire.endswith(("valid", "ready")) or seen[f"{wire[0]}valid"]):
            raise CheckError(f"{layout.PREFIX}{wire} is X or Z")
    return {wire: value or 0 for wire, value in seen.items()}


class _Model:
    """The words that are due, and the saturations up to each beat."""

    def __init__(self, plan: Plan, codes: Integers, lanes: int) -> None:
        self._plan, self._codes, self._lanes = plan, codes, lanes
        self._interpreter = Interpreter(plan.graph)
        self._words: list[int] = []
        self._saturations = [0]
        self.accepted = self.delivered = 0  # beats

    def caught_up(self) -> Interpreter:
        """The interpreter, once it has run every sample that the core has taken."""
        if len(codes := self._codes[len(self._words) * self._lanes : self.accepted * self._lanes]):
            outputs = self._interpreter.run(codes)
            self._words += tdata_values(outputs[:, :2], self._plan.output_bits, self._lanes)
            flags = np.count_nonzero(outputs[:, 2].reshape(-1, self._lanes), axis=1)
            self._saturations += (self._saturations[-1] + np.cumsum(flags)).tolist()
        return self._interpreter

    def word(self, beat: int) -> int:
        if beat >= len(self._words):
            self.caught_up()
        return self._words[beat] if beat < len(self._words) else 0

    def saturations(self, beats: int) -> int:
        if beats >= len(self._saturations):
            self.caught_up()
        return self._saturations[beats]


class _Banks(NamedTuple):
    in_force: Sequence[int]
    shadow: Sequence[int]


class _Session(_Bus):
    """From one reset to the next: a writer and a reader at once, and what each register may read as.

    It starts with the banks that were `left`, or else with the designed coefficients.
    """

    def __init__(
        self, plan: Plan, job: BenchJob, tally: Tally, rng: random.Random, rests: float, left: _Banks | None
    ) -> None:
        super().__init__(job, rng)
        self._bank, self._tally, self._job = plan.graph.loadables, tally, job
        commits = min(max(job.commits // len(_TRAFFIC), 2), _COMMITS_PER_RESET)
        self._graph, copying = plan.graph, copy_clocks(plan.graph)
        beats = memory_span(plan) // job.lanes + commits * commit_clocks(plan, job.latency) // job.spacing
        codes = mixed_noise(plan, beats * job.lanes, np.random.default_rng(rng.getrandbits(64)))
        self.samples = tdata_values(codes, plan.input_bits, job.lanes)
        self.model = _Model(plan, codes, job.lanes)

        self._shadow = list(left.shadow if left else plan.coefficients.words)
        self.model.caught_up().coefficients = left.in_force if left else plan.coefficients.words
        self._unanswered: Hook = None  # what the write under way does, once its response appears
        # Each register's value, and after it those of the writes that have no response yet.
        self._values = {each.offset: [layout.constants(plan).get(each, 0)] for each in layout.REGISTERS}
        self._values |= {layout.coefficient_offset(k): [word & _WORD] for k, word in enumerate(self._shadow)}
        # The registers of tracking and of crest factor reduction have tests of their own.
        self._others = {each.offset for each in layout.registers(plan, "feedback_tvalid" in job.bus_inputs)}
        self._settled = dict.fromkeys(self._values, 0)
        self._cleared = (0, 0)  # the fewest and the most saturations that the counter has forgotten
        self._clearing = self._stopping = False
        patience = 4 * job.latency + 200 + copying
        self._writes, self._reads = (Channel(kind, rng, rests, patience) for kind in "br")
        self._threads = [self._writer(), self._reader()]
        self._done = 0
        self._wires = {wire: value for thread in self._threads for wire, value in next(thread).items()}

    def see(self, inputs: Inputs, outputs: Outputs, values: Sequence[int | None]) -> None:
        # The bus goes first: a change is in force for the sample of the clock in which its response appears.
        seen = _known(values)
        self._wires = {wire: value for thread in self._threads for wire, value in thread.send(seen).items()}
        self.model.accepted += bool(inputs.s_axis_tvalid and outputs.s_axis_tready)
        self.model.delivered += bool(inputs.m_axis_tready and outputs.m_axis_tvalid)

    def banks_at_reset(self, seen: Wires) -> _Banks:
        """Given the bus in the clock of reset. A write has taken effect exactly if its response has appeared."""
        if seen["bvalid"]:
            self._answered()
        return _Banks(self.model.caught_up().coefficients, self._shadow)

    def _answered(self) -> None:
        effect, self._unanswered = self._unanswered, None
        if effect:
            effect()

    def closing(self) -> bench.Bench:
        """With the streams at rest, the writer ends and the reader reads every register."""
        self._stopping = True
        while self._done < len(self._threads):
            yield Inputs(1, 0, 0, 0, 1)

    def _writer(self) -> Clocks[None]:
        rng = self._rng
        while not self._stopping:
            yield from self._new_words()
            if rng.random() < 0.3:
                yield from self._refused_write()
            if rng.random() < 0.3 or self._values[layout.BYPASS.offset][-1]:
                yield from self._switch(not self._values[layout.BYPASS.offset][-1])
            if rng.random() < 0.1:
                yield from self._write(layout.COMMIT.offset, rng.getrandbits(31) << 1)
            yield from self._write(layout.COMMIT.offset, 1, answered=self._commit)
            if rng.random() < 0.15:
                yield from self._clear()
            yield from self._writes.idle(rng.choice([0, 0, 3, self._job.latency]))
        self._done += 1
        while True:
            yield from self._writes.idle(1)

    def _write(
        self, offset: int, data: int, strobes: int = 15, answered: Hook = None, okay: bool = True
    ) -> Clocks[None]:
        requests: dict[str, Wires] = {
            "aw": {"awaddr": offset},
            "w": {"wdata": data & _WORD, "wstrb": strobes},
        }
        self._unanswered = answered
        response = (yield from self._writes.transfer(requests, self._answered))["bresp"]
        if response != (wanted := layout.OKAY if okay else layout.SLVERR):
            raise CheckError(
                f"writing {data & _WORD:#x} to {offset:#x} with strobes {strobes:04b} "
                f"gave the response {response}, not {wanted}"
            )

    def _set(self, offset: int, value: int, answered: Hook = None) -> Clocks[None]:
        self._values[offset].append(value & _WORD)
        yield from self._write(offset, value, answered=answered)
        self._settled[offset] += 1

    def _new_words(self) -> Clocks[None]:
        """Mostly near the designed words, since a wild set holds the output in saturation, where faults hide."""
        rng = self._rng
        share, smaller = rng.choice([0.1, 0.5, 1.0]), rng.choice([0, 2, 4, 6, 6, 8])
        registers, entries = self._graph.registers, self._bank[len(self._graph.registers) :]
        for each in rng.sample(registers, len(registers)) + rng.sample(entries, min(len(entries), _ENTRIES)):
            word = Format.signed(each.bits, 0)
            if (
                rng.random() < share
                or each.index >= len(registers)
                or abs(self._shadow[each.index] - each.value) > word.high >> 3
            ):
                step = rng.choice([2 * word.low, 2 * word.high, *[rng.randint(word.low, word.high)] * 6])
                value = min(max(each.value + (step >> smaller), word.low), word.high)
                stored = partial(self._shadow.__setitem__, each.index, value)
                yield from self._set(layout.coefficient_offset(each.index), value, stored)

    def _refused_write(self) -> Clocks[None]:
        rng = self._rng
        fixed = [each.offset for each in layout.REGISTERS if not each.writable]
        cases = [(self._unmapped(), 1, 15), (rng.choice(fixed), 1, 15)]
        cases.append((rng.choice(list(self._values)), 1, rng.randrange(15)))
        if self._bank and (bits := self._bank[0].bits) < 32:
            wide = rng.choice([0, -1]) ^ 1 << rng.randrange(bits - 1, 32)
            cases.append((layout.coefficient_offset(rng.randrange(len(self._bank))), wide, 15))
        yield from self._write(*rng.choice(cases), okay=False)

    def _unmapped(self) -> int:
        """Often one bit away from a register, where a short decoder would find that register."""
        rng, bits = self._rng, self._widths["awaddr"]
        near = (rng.choice(list(self._values)) ^ 1 << rng.randrange(2, bits) for _ in count())
        return next(offset for offset in near if offset not in self._values and offset not in self._others)

    def _switch(self, bypassed: bool) -> Clocks[None]:
        def answered() -> None:
            self.model.caught_up().bypassed = bypassed

        yield from self._set(layout.BYPASS.offset, bypassed, answered)

    def _commit(self) -> None:
        self.model.caught_up().coefficients = tuple(self._shadow)
        self._values[layout.COMMIT_SAMPLE.offset].append(self.model.accepted * self._job.lanes)
        self._settled[layout.COMMIT_SAMPLE.offset] += 1
        self._tally.commits += self.model.accepted < len(self.samples)

    def _clear(self) -> Clocks[None]:
        self._clearing, fewest = True, self.model.saturations(self.model.delivered)
        yield from self._write(layout.SATURATIONS.offset, self._rng.getrandbits(32))
        self._clearing, self._cleared = False, (fewest, self.model.saturations(self.model.accepted))

    def _reader(self) -> Clocks[None]:
        rng, offsets = self._rng, list(self._values)
        while not self._done:
            yield from self._reads.idle(rng.choice([0, 0, 5]))
            lively = (layout.COMMIT_SAMPLE.offset, layout.SATURATIONS.offset, self._unmapped())
            quiet = offsets[: rng.choice([len(layout.REGISTERS), len(offsets), len(offsets)])]
            yield from self._read(rng.choice(quiet if rng.random() < 0.7 else lively))
        first_entry = layout.coefficient_offset(len(self._graph.registers))
        for offset in offsets:  # of the entries, those that were written, and some others
            if offset < first_entry or len(self._values[offset]) > 1 or rng.random() < 64 / len(offsets):
                yield from self._read(offset)
        self._done += 1
        while True:
            yield from self._reads.idle(1)

    def _read(self, offset: int) -> Clocks[None]:
        model, settled = self.model, self._settled.get(offset, 0)
        delivered, forgotten = model.delivered, self._cleared[0]
        seen = yield from self._reads.transfer({"ar": {"araddr": offset}})
        allowed: Sequence[int] = self._values.get(offset, [0])[settled:]
        if offset == layout.SATURATIONS.offset:  # which may have counted the words in flight, or not yet
            fewest = 0 if self._clearing else max(model.saturations(delivered) - self._cleared[1], 0)
            allowed = range(fewest, model.saturations(model.accepted) - forgotten + 1)
        wanted = layout.OKAY if offset in self._values else layout.SLVERR
        if seen["rresp"] != wanted:
            raise CheckError(f"reading {offset:#x} gave the response {seen['rresp']}, not {wanted}")
        if seen["rdata"] not in allowed:
            raise CheckError(
                f"register {offset:#x} reads {seen['rdata']:#x}, but should hold {allowed[-1]:#x}"
            )
