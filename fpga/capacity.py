"""Whether a core fits a board, and the budget that would."""

from collections.abc import Mapping

from vldpd.fpga.boards import Board
from vldpd.fpga.synthesis import RESOURCE_NAMES
from vldpd.hdl.ip.exported import ExportedCore
from vldpd.model.errors import InputError
from vldpd.model.plan.families import FAMILIES

# The share of a chip's LUTs that a budget can claim. On iCE40 a flip-flop that follows no LUT fills a logic cell
# of its own, so a core with as many of each can take twice its LUTs.
_USABLE = 1 / 2


def _own_needs(core: ExportedCore) -> dict[str, int]:
    """What the self-test and the serial link take, fitted to the counts from synthesis."""
    bits = core.input_width + core.output_width
    return {"multipliers": 0, "luts": 270 + 3 * bits, "flip_flops": 150 + 2 * bits, "block_memories": 1}


def estimated_needs(core: ExportedCore) -> dict[str, int]:
    """What the whole top level takes, estimated from the plan without running a tool."""
    lane = core.options.needs(core.plan)._asdict()
    total = {name: own + core.lanes * lane[name] for name, own in _own_needs(core).items()}
    return total | {"multipliers": core.options.clocking.multipliers(core.lanes * core.plan.multipliers)}


def multipliers_suit(core: ExportedCore, board: Board) -> bool:
    """Whether the plan's multipliers fit the chip's. A wider one may take several."""
    return all(
        a <= b for a, b in zip(core.plan.graph.multiplier, FAMILIES[board.target].multiplier, strict=True)
    )


def describe_needs(needs: Mapping[str, int], board: Board) -> str:
    return ", ".join(
        f"{count:,} {RESOURCE_NAMES[name]} of {board.capacity[name]:,}" for name, count in needs.items()
    )


def check_room(core: ExportedCore, board: Board, needs: Mapping[str, int], basis: str) -> None:
    """Raises InputError if any of `needs` is more than the board has. `basis` says who counted them."""
    has = board.capacity
    over = [name for name, count in needs.items() if count > has[name]]
    if not over:
        return
    figures = describe_needs(needs, board)
    luts = (_USABLE * has["luts"] - _own_needs(core)["luts"]) / core.lanes
    if "multipliers" not in over:  # fewer multipliers would change the proportions
        lane = core.options.needs(core.plan)
        filled = core.plan.graph.family.cells.part_luts(lane.luts, lane.flip_flops)
        for name in {"luts", "flip_flops"}.intersection(over):
            luts = min(luts, 0.8 * filled * has[name] / needs[name])
    flags = [f"--target {board.target}"]
    flags += [f"--multipliers {has['multipliers'] // core.lanes}", f"--luts {max(int(luts) // 100, 0) * 100}"]
    cure = f"design it again with `{' '.join(flags)}`"
    if "block_memories" in over:
        cure += " and a shorter `slope_taps`"
    if core.lanes > 1:
        cure += f", which is for each of its {core.lanes} lanes, or with fewer lanes"
    if not multipliers_suit(core, board):
        ours, theirs = (
            "×".join(map(str, x)) for x in (core.plan.graph.multiplier, FAMILIES[board.target].multiplier)
        )
        figures += f", and its plan is for {ours} multipliers where the chip has {theirs}"
    raise InputError(f"too large for the {board.name}: {basis} it needs {figures}; {cure}")
