"""The pipeline of a whole core, with all its lanes."""

from functools import lru_cache

from vldpd.hdl.lanes import unfolded
from vldpd.hdl.options import CoreOptions
from vldpd.model.plan import Graph, Plan
from vldpd.model.plan.pipeline.stages import Pipeline, lane_pipeline, lay_out
from vldpd.model.plan.simplify import simplified
from vldpd.model.plan.timing import QUEUE_CLOCKS, Clocking


@lru_cache(maxsize=4)
def schedule(graph: Graph, lanes: int = 1, clocking: Clocking = Clocking()) -> Pipeline:
    if lanes == 1:
        return lane_pipeline(graph, clocking)
    return lay_out(unfolded(simplified(graph), lanes), clocking)


def latency(plan: Plan, options: CoreOptions = CoreOptions()) -> int:
    """Clocks from a sample accepted to its word offered, when nothing stalls."""
    return schedule(plan.graph, options.lanes, options.clocking).latency + QUEUE_CLOCKS * options.tready
