"""A loadable core's bus and coefficient memories: how the tables lie in block RAM, and what it all takes."""

from dataclasses import dataclass
from math import ceil

from vldpd.model.plan import operations as op
from vldpd.model.plan.families import Cells
from vldpd.model.plan.graph import Graph
from vldpd.model.plan.resources import Fabric, block_count

PAGE_WORDS = 16  # read-back picks a word of every page in one clock, and a page in the next
_BUS = Fabric(luts=330, flip_flops=260)  # the handshakes, the counters and the control registers
_TABLES = Fabric(luts=110, flip_flops=60)  # their addresses, and the copy after a commit
_READ_LUTS = 1.0  # for each bit of the shadow bank
_SELECT_LUTS = 2  # for each of its words


@dataclass(frozen=True)
class TableLayout:
    """Where a table's banks lie. Two take turns as the one in force and the shadow; a third may restore them.

    banks: how many lie in one memory. With 2 or 3, each lane has such a memory, whose second port is the bus's.
        With 1, two lanes read the two ports of the bank in force while the bus writes the other bank. That leaves
        no port to read the entries back, so the bus has a copy of its own.
    rom: whether the designed entries are in ROMs of their own, each of which serves two readers.
    """

    banks: int
    rom: bool

    def block_memories(self, table: op.LoadableTable, lanes: int, cells: Cells) -> int:
        ports = 1 + cells.dual_port
        one, stack = (block_count(k * len(table.entries), table.bits, cells) for k in (1, self.banks))
        memories = 2 * ceil(lanes / ports) + 1 if self.banks == 1 else lanes + (not cells.dual_port)
        return memories * stack + self.rom * ceil((lanes + 1) / ports) * one


def table_layout(table: op.LoadableTable, lanes: int, cells: Cells, restore_on_reset: bool) -> TableLayout:
    """The one with the fewest block RAMs, and of those with the fewest multiplexers."""
    layouts = [TableLayout(3, rom=False)] * restore_on_reset + [TableLayout(2, restore_on_reset)]
    layouts += [TableLayout(1, restore_on_reset)] * cells.dual_port
    return min(layouts, key=lambda each: each.block_memories(table, lanes, cells))


def register_fabric(graph: Graph, restore_on_reset: bool) -> Fabric:
    """For one lane. Zero for a core that is not loadable."""
    if not graph.reloadable:
        return Fabric()
    cells, bits = graph.family.cells, sum(each.bits for each in graph.registers)
    watched = [graph.operands(node)[0] for node in graph.nodes if isinstance(node.operation, op.Outside)]
    luts = _READ_LUTS * bits + _SELECT_LUTS * len(graph.registers) + sum(a.format.width // 4 for a in watched)
    total = _BUS + Fabric(round(luts), 2 * bits + bits // PAGE_WORDS)
    if tables := graph.loadable_tables:
        total += _TABLES + Fabric(round(_READ_LUTS * sum(each.bits for each in tables)))
    total = Fabric(round(total.luts * (1 + 2 * cells.selection) / 3), total.flip_flops)
    for table in tables:
        # One switch between the bus's word and a copied one, and one between banks that are separate blocks.
        layout = table_layout(table, 1, cells, restore_on_reset)
        blocks = layout.block_memories(table, 1, cells)
        total += Fabric((table.bits + 2) * (1 + (restore_on_reset and blocks > 2)), 2, blocks)
    return total
