"""Fixed-point formats and rounding modes."""

from dataclasses import dataclass, field
from typing import Any, Literal

Rounding = Literal["half_even", "half_away", "half_up", "to_odd", "toward_zero", "floor"]


@dataclass(frozen=True)
class Format:
    """A two's complement word whose integer stays in [low, high] and stands for integer · 2^−fraction."""

    low: int
    high: int
    fraction: int
    width: int = field(init=False, repr=False, compare=False)  # in bits, the sign included

    def __post_init__(self) -> None:
        object.__setattr__(self, "width", 1 + max(~self.low, self.high).bit_length())

    @classmethod
    def signed(cls, bits: int, fraction: int) -> "Format":
        return cls(-(1 << bits - 1), (1 << bits - 1) - 1, fraction)

    def aligned(self, fraction: int) -> "Format":
        """The same values with more bits after the binary point."""
        shift = fraction - self.fraction
        return Format(self.low << shift, self.high << shift, fraction)


FLAG = Format(0, 1, 0)


def round_off(value: Any, bits: int, mode: Rounding) -> Any:
    """value / 2^bits as an integer, for an integer or an array of them. Every mode is monotonic."""
    half, mask = 1 << bits - 1, (1 << bits) - 1
    match mode:
        case "half_even":
            return value + (half - 1) + (value >> bits & 1) >> bits
        case "half_away":
            return value + half - (value < 0) >> bits
        case "half_up":
            return value + half >> bits
        case "to_odd":
            return (value | (value & mask) + mask) >> bits
        case "toward_zero":
            return (value >> bits) + ((value < 0) & (value & mask != 0))
        case "floor":
            return value >> bits
