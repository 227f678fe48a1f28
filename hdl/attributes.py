"""Attributes for the `attrs` of an Amaranth `Signal` or `Memory`.

The writer puts any attribute on the declaration of that register, wire or memory. Only `keep` on a register,
and `initialized`, are written in another way.
"""

from collections.abc import Mapping

Attributes = Mapping[str, int | str]

# On a wire, synthesis must not optimize across it. On a register, it must not merge that with an equal one.
KEEP: Attributes = {"keep": 1}
NOT_KEPT: Attributes = {"keep": 0}  # of a wire that its operator would mark
IN_LUTS: Attributes = {"rom_style": "logic"}
IN_BLOCKS: Attributes = {"rom_style": "block"}
# Of a memory whose word is never used if it is read while it is written: for Yosys, and for Quartus.
NO_COLLISIONS: Attributes = {"no_rw_check": 1, "ramstyle": "no_rw_check"}

_INITIALIZED = "vldpd_initialized"


def initialized(addresses: range) -> Attributes:
    """Of a memory in which only these words are used before they are written. The others start unknown."""
    return {_INITIALIZED: f"{addresses.start}:{addresses.stop}"}


def initialized_addresses(attributes: Attributes, depth: int) -> range:
    return range(*map(int, str(attributes.get(_INITIALIZED, depth)).split(":")))


def in_verilog(attributes: Attributes) -> str:
    """As they stand before a declaration, or nothing if there are none."""

    def written(key: str, value: int | str) -> str:
        if isinstance(value, str):
            escaped = (
                chr(c) if 32 <= c < 127 and chr(c) not in '"\\*' else f"\\{c:03o}" for c in value.encode()
            )
            return f'{key} = "{"".join(escaped)}"'
        return key if value == 1 else f"{key} = {value}"

    items = [written(key, value) for key, value in attributes.items() if key != _INITIALIZED]
    return f"(* {', '.join(items)} *)" if items else ""
