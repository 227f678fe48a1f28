"""What a core gives for a waveform that repeats for ever, as a signal generator plays it."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from vldpd.model.arrays import Complex, as_waveform
from vldpd.model.plan import operations as op
from vldpd.model.plan.graph import Graph

_TIME_CONSTANTS = 12  # after which a one-pole mean is within 2^−17 of its steady state
_LONGEST_PERIOD = 64  # of a follower's updates, which the lead must keep in step with the waveform's start


def _settling_samples(graph: Graph) -> int:
    """After how many samples the output no longer depends on the state at reset."""
    span: dict[str, int] = {}
    for node in graph.nodes:
        own, operation = 0, node.operation
        if isinstance(operation, op.Delay):
            own = operation.samples
        elif isinstance(operation, op.Timer):
            own = operation.length
        elif isinstance(operation, op.Follower):
            own = _TIME_CONSTANTS * (operation.period << operation.fall)
        span[node.name] = own + max((span[name] for name in node.operands), default=0)
    return max(span.values())


def steady_period(
    from_reset: Callable[[Complex], Complex], graph: Graph, delay: int, x: ArrayLike
) -> Complex:
    """One period of the output of `from_reset`, which runs `graph` and looks `delay` samples ahead."""
    period = as_waveform(x, "the waveform")
    if not len(period):
        return period
    lead = -(-_settling_samples(graph) // _LONGEST_PERIOD) * _LONGEST_PERIOD
    repeated = period[np.arange(-lead, len(period) + delay) % len(period)]
    return from_reset(repeated)[lead : lead + len(period)]
