"""The stimuli of a check, and the words that the plan gives for them. Both come in blocks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from vldpd.hdl.core import rail_bits, side_ports
from vldpd.hdl.options import CoreOptions
from vldpd.hdl.pipeline import latency
from vldpd.hdl.register_map import bus_ports
from vldpd.model.arrays import Integers
from vldpd.model.plan import Interpreter, Plan
from vldpd.model.plan import operations as op
from vldpd.model.plan.interpreter import BLOCK
from vldpd.sim.bench import BenchJob, Burst

Beats = NDArray[np.uint8]  # one row for each value of `tdata`, the lowest byte first
Source = Callable[[Integers], Integers]  # from the indices of samples to their (n, 2) input words
LOADING = "commits and bypass"  # the stimulus that `loading_bench` adds
_FOLLOWED_SAMPLES = 1024  # enough to stir the top bits of a follower's state, and short enough for Icarus


def memory_span(plan: Plan) -> int:
    """The longest chain of delays from an input to an output, in samples.

    A follower never forgets entirely. It counts for the time constant of its rise, up to `_FOLLOWED_SAMPLES`.
    """
    span: dict[str, int] = {}
    for node in plan.graph.nodes:
        own = node.operation.samples if isinstance(node.operation, op.Delay) else 0
        if isinstance(node.operation, op.Timer):
            own = node.operation.length // 2  # a pulse's first half lies beside the signal's own delay
        if isinstance(node.operation, op.Follower):
            own = min(node.operation.period << node.operation.rise, _FOLLOWED_SAMPLES)
        span[node.name] = own + max((span[name] for name in node.operands), default=0)
    return max(span[name] for name in plan.graph.outputs)


@dataclass(frozen=True)
class Stream:
    """A burst of `beats` beats, whose samples and words are made only as `blocks` is read."""

    burst: Burst
    beats: int
    blocks: Iterator[tuple[Beats, Beats]]


def _beats(rails: Integers, bits: int, lanes: int) -> Beats:
    size = rail_bits(bits) // 8
    stored = 1 << (size - 1).bit_length()
    octets = np.ascontiguousarray(rails, f"<i{stored}").view(np.uint8)
    return octets.reshape(-1, stored)[:, :size].reshape(-1, 2 * lanes * size)


def _values(beats: Beats) -> list[int]:
    return [int.from_bytes(beat.tobytes(), "little") for beat in beats]


def tdata_values(rails: Integers, bits: int, lanes: int) -> list[int]:
    return _values(_beats(rails, bits, lanes))


def mixed_noise(plan: Plan, count: int, rng: np.random.Generator) -> Integers:
    """Input words of several levels. Full-range noise can hold the output in saturation, where faults hide."""
    word = plan.graph.inputs[0].format
    return rng.integers(word.low, word.high, (count, 2), endpoint=True) >> rng.integers(0, 4, (count, 1))


def _blocks(
    plan: Plan, source: Source, count: int, lanes: int, rng: np.random.Generator
) -> Iterator[tuple[Beats, Beats]]:
    model = Interpreter(plan.graph)
    for start in range(0, count, BLOCK):
        codes = source(np.arange(start, min(start + BLOCK, count)))
        words = model.run(codes)[:, :2]
        if padding := rail_bits(plan.input_bits) - plan.input_bits:  # which the core must ignore
            codes = codes ^ rng.integers(0, 1 << padding, codes.shape) << plan.input_bits
        yield _beats(codes, plan.input_bits, lanes), _beats(words, plan.output_bits, lanes)


def make_streams(
    plan: Plan, signal: Integers | None, samples: int, seed: int, options: CoreOptions = CoreOptions()
) -> tuple[BenchJob, list[Stream]]:
    """A job with no bursts yet, and its streams, to be read in order.

    They hold `samples` of the signal, with noise where that is too short, and an eighth as many of each other
    stimulus, all plus the plan's memory.
    """
    rng = np.random.default_rng(seed)
    word = plan.graph.inputs[0].format
    lanes, tready, spacing = options.lanes, options.tready, options.clocks_per_sample
    clocks, span = latency(plan, options), memory_span(plan)
    extra = max(samples // 8, lanes * max(4 * clocks // spacing, 64))
    length = span + extra

    def noise(n: Integers) -> Integers:
        return rng.integers(word.low, word.high, (len(n), 2), endpoint=True)

    def mixed(n: Integers) -> Integers:
        return mixed_noise(plan, len(n), rng)

    def corners(n: Integers) -> Integers:
        codes = rng.choice([word.low, word.low, word.low + 1, -1, 0, 1, word.high, word.high], (len(n), 2))
        extremes = np.array([(i, q) for i in (word.low, word.high) for q in (word.low, word.high)])
        codes[n < 32] = extremes[n[n < 32] // 8]
        return codes

    def impulses(n: Integers) -> Integers:
        codes = np.zeros((len(n), 2), np.int64)
        for index, impulse in enumerate([(word.high, 0), (0, word.low), (word.low, word.low), (1, -1)]):
            codes[n == index * (extra // 4)] = impulse
        return codes

    def stream(
        name: str, source: Source, count: int, gaps: float = 0, stalls: float = 0, cut: bool = False
    ) -> Stream:
        beats = -(-count // lanes)
        burst = Burst(name, [], [], gaps, stalls if tready else 0, cut)
        return Stream(burst, beats, _blocks(plan, source, beats * lanes, lanes, rng))

    streams = []
    if signal is not None:
        own = signal.astype(np.int64)
        streams.append(stream("signal", lambda n: own[n % len(own)], span + min(samples, len(own))))
        samples -= len(own)
    if samples > 0:
        streams.append(stream("noise of mixed levels", mixed, span + samples))
    streams += [
        stream("full-range noise", noise, length),
        stream("corners", corners, length),
        stream("impulses", impulses, length),
        stream("gaps and stalls" if tready else "gaps", mixed, length, gaps=0.25, stalls=0.3),
        stream("reset in mid-stream", mixed, min(extra, BLOCK), stalls=0.7, cut=True),
        stream("reset in mid-stream", mixed, min(extra, BLOCK) + lanes, cut=True),
        stream("reset in mid-stream", mixed, length, gaps=0.1),
    ]
    widths = (2 * lanes * rail_bits(bits) for bits in (plan.input_bits, plan.output_bits))
    inputs, outputs = bus_ports(plan)
    inputs |= side_ports(plan, options)[0]
    job = BenchJob(
        [], next(widths), next(widths), clocks, seed, lanes, tready, inputs, outputs, spacing=spacing
    )
    return replace(job, restore_on_reset=options.restore_on_reset), streams


def filled(job: BenchJob, streams: list[Stream]) -> BenchJob:
    """`job` with all of its bursts in memory, for the benches that run in Python."""
    bursts = []
    for stream in streams:
        samples, words = (
            [value for block in side for value in _values(block)] for side in zip(*stream.blocks, strict=True)
        )
        bursts.append(replace(stream.burst, samples=samples, words=words))
    return replace(job, bursts=bursts)
