"""The settings as keywords, so that an editor can complete them. docs/design-file.md explains each.

A test keeps this list equal to the keys of `Settings`. None stands for the default.
"""

from collections.abc import Sequence
from typing import Literal, TypedDict

from numpy.typing import ArrayLike

from vldpd.model.plan import Rounding
from vldpd.model.plan.families import FamilyName
from vldpd.model.quantizer.words import TableAddressing, TableSize


class ReceiverKeywords(TypedDict, total=False):
    """What is known of the receiver, which may change from one capture to the next."""

    feedback_rate: float | None
    feedback_bandwidth: float | None
    receiver_faults: Sequence[Literal["dc", "image", "skew", "spur"]] | None
    transmitter_faults: Sequence[Literal["dc", "image", "skew", "spur"]] | None


class CoreKeywords(ReceiverKeywords, total=False):
    """With those, the settings that shape the core: all that a round of `refine` may change."""

    structure: Literal["paper", "volterra", "mp", "gmp", "table", "auto"] | None
    degree: int | None
    memory: int | None
    lookahead: int | None
    even_orders: bool | None
    slope_taps: int | None
    curvature_taps: int | None
    slope_tail: Literal["blocks", "exact"] | None

    multipliers: int | None
    luts: int | None
    memories: int | None
    multiplications: int | None
    flip_flops: int | None
    clocks_per_sample: int | None
    clock_mhz: float | None
    target: FamilyName | None
    shift_add: bool | None
    reloadable: bool | None

    evm_db: float | None
    aclr_db: float | None

    input_bits: int | None
    monomial_bits: int | None
    coefficient_bits: int | None
    accumulator_bits: int | None
    branch_bits: int | None
    tap_bits: int | None
    output_bits: int | None
    rounding: Rounding | None
    product_rounding: Rounding | None
    narrowing_db: float | None
    headroom: float | None
    table_size: TableSize | None
    table_addressing: TableAddressing | None
    table_interpolation: bool | None

    name: str | None
    lanes: Literal[1, 2, 4, 8] | None
    tready: bool | None
    tracking: bool | None
    restore_on_reset: bool | None
    simulator: Literal["auto", "verilator", "icarus", "amaranth"] | None


class Keywords(CoreKeywords, total=False):
    """All the settings that `design` and `design_from_capture` take."""

    format: str | None
    sample_rate: float | None
    bandwidth: float | None
    channel_bandwidth: float | None
    gain: complex | None
    gain_degrees: float | None
    peak: float | None
    full_scale: float | None
    papr_db: float | None
    drive_db: float | None
    most_power: bool | None
    calibration: tuple[ArrayLike, ArrayLike] | None
    standard: str | None
    channel_spacing: float | None
    carrier_offset: float | None
    mask: Sequence[Sequence[float]] | None
    band_weights: Sequence[float] | None

    captures: int | None
    power_limit_db: float | None

    fit_target: Literal["inverse", "first_order", "post_inverse"] | None
    selection: Literal["greedy", "threshold"] | None
