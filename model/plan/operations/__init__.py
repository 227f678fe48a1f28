"""The operations of a plan. Each class declares all that the model knows of one.

`Operation` says what the members mean. In the docstrings a and b are the operands. In the noise rules g is the
gradient of the plan's output with respect to the node.

To add an operation, write a frozen dataclass like `Negate` and import it here. Tests then fail until it has a
lowering in hdl/lowerings.py, an unfolding in hdl/lanes.py if it is stateful, a case in
tests/support/random_plans.py and a new plan in tests/frozen/plans. List it in docs/plan.md too. Loadable contents
need addresses from `Graph.loadables`, and a recursion with a long memory must count in `memory_span` of
sim/stimuli.py.
"""

from vldpd.model.plan.node import Operation
from vldpd.model.plan.operations.functions import Compand, LoadableTable, SquareRoot, Table
from vldpd.model.plan.operations.multiplications import Multiply, Scale, Square
from vldpd.model.plan.operations.ranges import LowBits, Narrow, Outside, Round, Saturate, Select
from vldpd.model.plan.operations.sources import Constant, Enabled, Input, Loadable, stored_bits
from vldpd.model.plan.operations.states import Delay, Follower, Hold, RunningSum, Timer
from vldpd.model.plan.operations.sums import Add, Negate, Shift, Subtract

__all__ = [
    "KINDS",
    "OPERATIONS",
    "OPERATION_NAMES",
    "Add",
    "Compand",
    "Constant",
    "Delay",
    "Enabled",
    "Follower",
    "Hold",
    "Input",
    "Loadable",
    "LoadableTable",
    "LowBits",
    "Multiply",
    "Narrow",
    "Negate",
    "Operation",
    "Outside",
    "Round",
    "RunningSum",
    "Saturate",
    "Scale",
    "Select",
    "Shift",
    "Square",
    "SquareRoot",
    "Subtract",
    "Table",
    "Timer",
    "stored_bits",
]

# Every operation imported above, so that importing one is enough to register it.
KINDS: tuple[type[Operation], ...] = tuple(
    kind for kind in list(globals().values()) if isinstance(kind, type) and Operation in kind.__mro__[1:]
)
OPERATIONS = {kind.key: kind for kind in KINDS if kind.key}  # those of the file format
OPERATION_NAMES = {kind: name for name, kind in OPERATIONS.items()}
