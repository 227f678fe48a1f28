"""The AXI4-Stream source, sink and checker that every simulator runs, one clock at a time.

harness.cpp is the same, compiled for long checks. The tests hold both to the same faults.
"""

import random
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from vldpd.model.errors import CheckError


class Inputs(NamedTuple):
    aresetn: int
    s_axis_tdata: int
    s_axis_tvalid: int
    s_axis_tlast: int
    m_axis_tready: int


class Outputs(NamedTuple):
    """What the core shows just before a rising edge. None stands for X or Z in any bit."""

    s_axis_tready: int | None
    m_axis_tdata: int | None
    m_axis_tvalid: int | None
    m_axis_tlast: int | None


@dataclass(frozen=True)
class Burst:
    """One clock of reset, then `samples`, which must give `words`. Both are values of `tdata`.

    `gaps` and `stalls` are the chances in each clock that the source and the sink rest. A burst that is `cut`
    ends at its last sample, so that the next reset meets words in flight.
    """

    stimulus: str
    samples: list[int]
    words: list[int]
    gaps: float = 0.0
    stalls: float = 0.0
    cut: bool = False


@dataclass(frozen=True)
class BenchJob:
    bursts: Sequence[Burst]
    input_width: int
    output_width: int
    latency: int
    seed: int
    lanes: int = 1
    tready: bool = True
    # Of a loadable core: the widths of its bus ports and of any feedback, and the commits to make during traffic.
    bus_inputs: dict[str, int] = field(default_factory=dict)
    bus_outputs: dict[str, int] = field(default_factory=dict)
    commits: int = 0
    spacing: int = 1  # the fewest clocks from one sample to the next
    restore_on_reset: bool = True

    @property
    def driven(self) -> tuple[str, ...]:
        return (*Inputs._fields, *self.bus_inputs)

    @property
    def watched(self) -> tuple[str, ...]:
        return (*Outputs._fields, *self.bus_outputs)

    @property
    def ports(self) -> dict[str, int]:
        """The widths of the ports that the core must have. A `tready` that it lacks counts as 1."""
        widths = {"s_axis_tdata": self.input_width, "m_axis_tdata": self.output_width}
        widths |= self.bus_inputs | self.bus_outputs
        names = ("aclk", *self.driven, *self.watched)
        return {name: widths.get(name, 1) for name in names if self.tready or "tready" not in name}

    def check_ports(self, found: Mapping[str, int]) -> None:
        for name, width in self.ports.items():
            if found.get(name) != width:
                raise CheckError(f"the core has no {width}-bit port {name}")


@dataclass
class Tally:
    """Beats compared; and without gaps or stalls, the longest latency and the samples that had to wait."""

    words: int = 0
    latency: int = 0
    waits: int = 0
    commits: int = 0


Bench = Generator[Inputs, Outputs, None]


def exercise(job: BenchJob, tally: Tally) -> Bench:
    """Yields each clock's inputs and is sent its outputs. Raises CheckError at the first fault."""
    rng = random.Random(job.seed)
    for index, burst in enumerate(job.bursts):
        yield Inputs(0, rng.getrandbits(job.input_width), int(index > 0), 0, index & 1)
        try:
            yield from play(job, burst, burst.words.__getitem__, rng, tally)
        except CheckError as error:
            raise CheckError(f"stimulus {burst.stimulus!r}, {error}") from None


def _rests(chance: float, longest: int, rng: random.Random) -> Generator[bool, None, None]:
    """Whether to rest in each clock: mostly at random, now and then for long enough to fill or drain."""
    while True:
        if chance:
            yield from [True] * rng.randint(longest // 2, longest)
        for _ in range(rng.randint(longest, 16 * longest)):
            yield rng.random() < chance
        yield from [False] * longest


def play(job: BenchJob, burst: Burst, word: Callable[[int], int], rng: random.Random, tally: Tally) -> Bench:
    """A burst after its reset. `word` gives the `tdata` that is due for a beat, once that has gone in."""
    count, drain = len(burst.samples), 2 * job.latency + 8
    lasts = [int(rng.random() < 0.125) for _ in range(count)]
    gaps, stalls = _rests(burst.gaps, drain // 2, rng), _rests(burst.stalls, 2 * drain, rng)
    steady = not (burst.gaps or burst.stalls)
    accepted_at: list[int] = []
    received = clock = quiet = 0
    offering = held = False
    while received < count or quiet < drain:
        sent = len(accepted_at)
        if burst.cut and sent == count:
            return
        due = not sent or clock + 1 - accepted_at[-1] >= job.spacing
        offering = offering or (sent < count and (due or job.tready) and not next(gaps))
        # A sink may wait for tvalid before it raises tready, so a core must not wait for tready.
        waiting = burst.stalls > 0 and received % 64 == 1 and not held
        ready = received == count or not (next(stalls) or waiting)
        if offering:
            seen = yield Inputs(1, burst.samples[sent], 1, lasts[sent], int(ready))
        else:
            seen = yield Inputs(1, rng.getrandbits(job.input_width), 0, rng.getrandbits(1), int(ready))
        clock, quiet = clock + 1, quiet + 1

        for port, value in seen._asdict().items() if None in seen else ():
            if value is None and (seen.m_axis_tvalid or port.endswith(("valid", "ready"))):
                raise CheckError(f"sample {received * job.lanes}: {port} is X or Z")
        if seen.s_axis_tready and job.tready and not due:
            raise CheckError(
                f"sample {sent * job.lanes}: s_axis_tready is high too soon after the sample before"
            )
        if offering and seen.s_axis_tready:
            accepted_at.append(clock)
            offering, quiet = False, 0
        elif offering and steady and sent and due:
            tally.waits += 1

        fault = None
        if not seen.m_axis_tvalid:
            fault = "fell" if held else None
        elif received == len(accepted_at):
            fault = "extra"
        elif (seen.m_axis_tdata, seen.m_axis_tlast) != (word(received), lasts[received]):
            fault = "changed" if held else "differs"
        elif ready:
            if steady:
                tally.latency = max(tally.latency, clock - accepted_at[received])
            tally.words, received, quiet = tally.words + 1, received + 1, 0
        held = bool(seen.m_axis_tvalid) and not ready

        if fault or quiet > 8 * drain + 200:
            words = (seen.m_axis_tlast or 0, seen.m_axis_tdata or 0, word(min(received, count - 1)))
            raise CheckError(describe_fault(fault or "hangs", job, received, len(accepted_at), *words))


def describe_fault(
    fault: str, job: BenchJob, received: int, sent: int, last: int, seen: int, wanted: int
) -> str:
    """After `sent` beats in and `received` out, the core showed the tlast `last` and the tdata `seen`."""
    index, taken = received * job.lanes, sent * job.lanes
    if fault == "differs":
        for lane, (got, word) in enumerate(zip(_words(seen, job), _words(wanted, job), strict=True)):
            if got != word:
                return f"sample {index + lane}: the core gave (I, Q) = {got}, but the plan gives {word}"
    causes = {
        "differs": f"m_axis_tlast is {last}, but {1 - last} went in",
        "changed": "the offered word changed during a stall, which AXI forbids",
        "fell": "m_axis_tvalid fell during a stall, which AXI forbids",
        "extra": f"an extra word, after {taken} samples went in",
        "hangs": f"the core hangs or lost a word, with {taken} samples in and {index} words out",
    }
    return f"sample {index}: {causes[fault]}"


def _words(tdata: int, job: BenchJob) -> list[tuple[int, int]]:
    bits = job.output_width // (2 * job.lanes)
    sign = 1 << bits - 1
    rails = [((tdata >> at) % (1 << bits) ^ sign) - sign for at in range(0, job.output_width, bits)]
    return list(zip(rails[::2], rails[1::2], strict=True))
