"""Operations whose result depends on earlier samples."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from vldpd.model.arrays import Integers, Real
from vldpd.model.plan.formats import Format
from vldpd.model.plan.node import (
    Evaluation,
    Implementation,
    NodeContext,
    NoiseRule,
    Operation,
    SampleBlock,
    integer_type,
)
from vldpd.model.plan.operations.rules import NO_GAIN, WIRES, linear, one_clock, require, within_range
from vldpd.model.plan.resources import (
    LUT_NS,
    Fabric,
    adder_luts,
    adder_ns,
)


@dataclass(frozen=True)
class Delay(Operation):
    """a[n − samples], which is 0 before the first sample."""

    key, arity, stateful = "delay", 1, True
    samples: int

    def result(self, *operands: Format) -> Format:
        (a,) = operands
        require(1 <= self.samples <= 1 << 20, "a delay is 1 to 1048576 samples")
        return Format(min(a.low, 0), max(a.high, 0), a.fraction)

    def evaluation(self, at: NodeContext) -> Evaluation:
        return Evaluation(lambda _, a: a, at.widest, lag=self.samples)

    def implementation(self, at: NodeContext) -> Implementation:
        return WIRES  # it takes no clock, and the estimate counts its line with those of the pipeline

    def noise(self, at: NodeContext) -> NoiseRule:
        return linear(lambda g: [np.concatenate([g[self.samples :], np.zeros(min(self.samples, len(g)))])])


@dataclass(frozen=True)
class Follower(Operation):
    """A one-pole mean of a, from 0, with `fall` more fraction bits than a.

    At each sample n with n mod `period` = `phase`, y moves by (a − y) · 2^−rise if a is not below it, and else
    by (a − y) · 2^−fall, rounded down. Such a step never passes a, so y stays between 0 and a's extremes.
    """

    key, arity, stateful = "follower", 1, True
    rise: int
    fall: int
    period: int
    phase: int

    def result(self, *operands: Format) -> Format:
        (a,) = operands
        require(0 <= self.rise <= self.fall <= 16, "rise and fall are 0 to 16 bits, and rise is no more")
        # Unfolding divides the period by the number of lanes.
        require(self.period in (8, 16, 32, 64), "the period is 8, 16, 32 or 64 samples")
        require(0 <= self.phase < self.period, "the phase is from 0 to below the period")
        return Format(min(a.low, 0), max(a.high, 0), a.fraction).aligned(a.fraction + self.fall)

    def evaluation(self, at: NodeContext) -> Evaluation:
        state, wait, rise, fall = 0, self.phase, self.rise, self.fall

        def kernel(_: SampleBlock, a: Integers) -> Integers:
            nonlocal state, wait
            states = [state]
            for target in (a[wait :: self.period] << fall).tolist():
                state += target - state >> (fall if target < state else rise)
                states.append(state)
            updates = (np.arange(len(a)) + self.period - wait) // self.period
            wait = (wait - len(a)) % self.period
            return np.array(states, a.dtype).take(updates)

        return Evaluation(kernel, at.widest)

    def implementation(self, at: NodeContext) -> Implementation:
        """The distance has a clock of its own, unless every clock brings an update."""
        luts = 2 * adder_luts(at.width) + (at.width - self.rise) * (self.rise != self.fall) + 6
        step = LUT_NS + adder_ns(at.width)
        steps = (step, step) if self.period > 1 else (2 * step,)
        return Implementation(steps, Fabric(luts, 2 * at.width - self.rise + 4), (), fixed=len(steps))

    def noise(self, at: NodeContext) -> NoiseRule:
        # The gain at DC, which is its highest: it averages out noise, but not the bias of a truncation.
        return linear(lambda g: [g])


@dataclass(frozen=True)
class RunningSum(Operation):
    """y[n] = a[n] + sign · y[n − 1], from y[−1] = 0.

    Interval arithmetic cannot bound a recursion, so whoever builds the node states its range, and the bit-true model
    stops if the sum ever leaves it.
    """

    key, arity, stateful = "running_sum", 1, True
    sign: Literal[-1, 1]
    low: int
    high: int

    def result(self, *operands: Format) -> Format:
        (a,) = operands
        require(self.low <= 0 <= self.high, "the range of a running sum must include 0")
        return Format(self.low, self.high, a.fraction)

    def evaluation(self, at: NodeContext) -> Evaluation:
        last = 0

        def kernel(_: SampleBlock, a: Integers) -> Integers:
            nonlocal last
            sums = a.copy()
            sums[::2] *= self.sign
            sums[0] += last
            np.cumsum(sums, out=sums)
            sums[::2] *= self.sign
            last = int(sums[-1])
            return within_range(at.node, sums)

        return Evaluation(kernel, at.widest + 2)  # so that the first sum out of range has not wrapped

    def implementation(self, at: NodeContext) -> Implementation:
        return one_clock(at, adder_luts(at.width), fixed=1)

    def noise(self, at: NodeContext) -> NoiseRule:
        def backwards(g: Real) -> list[Real]:
            flips = float(self.sign) ** np.arange(len(g))
            return [flips * np.cumsum((flips * g)[::-1])[::-1]]

        return linear(backwards)


@dataclass(frozen=True)
class Hold(Operation):
    """b as it was when the flag a was last 1, and 0 before that."""

    key, arity, stateful = "hold", 2, True

    def result(self, *operands: Format) -> Format:
        flag, b = operands
        require(0 <= flag.low <= flag.high <= 1, "its first operand is not a flag")
        return Format(min(b.low, 0), max(b.high, 0), b.fraction)

    def evaluation(self, at: NodeContext) -> Evaluation:
        held = np.zeros(1, integer_type(at.widest))

        def kernel(_: SampleBlock, flag: Integers, b: Integers) -> Integers:
            nonlocal held
            held = np.concatenate([held[-1:], b[flag != 0]])
            return held.take(np.cumsum(flag != 0))

        return Evaluation(kernel, at.widest)

    def implementation(self, at: NodeContext) -> Implementation:
        return one_clock(at, 1, 2 * LUT_NS, fixed=1)

    def noise(self, at: NodeContext) -> NoiseRule:
        return linear(lambda g: [np.zeros_like(g), g])  # as if each held sample had an error of its own


@dataclass(frozen=True)
class Timer(Operation):
    """A count down to 0, which starts from `length` where the flag a is 1 and the count would else be 0.

    Only while a plan is unfolded into lanes does a step span `stride` samples. a then has a bit for each, the
    earliest lowest, and the result is the count at the last.
    """

    key, arity, stateful = "timer", 1, True
    length: int
    stride: int = 1

    def result(self, *operands: Format) -> Format:
        (a,) = operands
        require(
            8 <= self.length <= 1 << 16, "its length is 8 to 65536 samples"
        )  # one start at most in 8 lanes
        require(self.stride == 1 and 0 <= a.low <= a.high <= 1, "its operand is not a flag")
        return Format(0, self.length, 0)

    def evaluation(self, at: NodeContext) -> Evaluation:
        end = 0  # the sample at which the count is 0, from the start of the block

        def kernel(_: SampleBlock, a: Integers) -> Integers:
            nonlocal end
            ends = np.full(len(a) * self.stride, end)
            for sample in np.flatnonzero(a[:, None] >> np.arange(self.stride) & 1).tolist():
                if sample >= end:
                    ends[sample] = end = sample + self.length
            end = max(end - len(ends), 0)
            counts = np.maximum(np.maximum.accumulate(ends) - np.arange(len(ends)), 0)
            return np.asarray(counts[self.stride - 1 :: self.stride])

        return Evaluation(kernel, at.widest)

    def implementation(self, at: NodeContext) -> Implementation:
        return one_clock(at, 2 * at.width + 4 * self.stride, 2 * LUT_NS, fixed=1)

    def noise(self, at: NodeContext) -> NoiseRule:
        return NO_GAIN
