"""Gain tables: which coefficients each one holds, how it is addressed, and its entries."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from vldpd.model.arrays import Complex, Real
from vldpd.model.form.compensator import Coefficient, Compensator, Group
from vldpd.model.form.evaluation import Evaluator
from vldpd.model.form.terms import PARTS, Factor, Part, Term
from vldpd.model.plan import operations as op
from vldpd.model.quantizer.words import WordLengths

_EXPONENT_BITS = 3  # of a companded address: seven octaves of power, and even steps below them
_FEWEST_BITS = 4  # of an address; one LUT4 holds as many entries
BETWEEN_BITS = 8  # of the position between two entries, when they are interpolated
# Two-point Gauss quadrature: the line through a cell's values at these places is close to its best one.
_GAUSS = 0.5 + np.array([[-1], [1]]) / math.sqrt(12)


@dataclass(frozen=True)
class GainTable:
    """A group's function of one `envelope`."""

    group: Group
    envelope: Factor
    members: tuple[Coefficient, ...]

    def __str__(self) -> str:
        return f"{Term((), self.group.carrier, self.group.delay)} table({self.envelope})"

    @property
    def delay(self) -> int:
        return self.envelope.delay

    @property
    def is_midway(self) -> bool:
        return self.envelope.kind == "mid"

    @property
    def parts(self) -> list[Part]:
        return [part for part in PARTS if any(each.part == part for each in self.members)]

    @property
    def label(self) -> str:
        """The text that matches a plan's loadable tables with the model's. Stored plans hold it."""
        return f"{self.group.branch}: {str(self).replace('²', '^2')}"

    def gain(self, magnitudes: Real, limit: float) -> Complex:
        evaluator = Evaluator(magnitudes.ravel().astype(np.complex128), limit)
        total = np.zeros(magnitudes.size, np.complex128)
        for each in self.members:
            now = (Factor(0, "ramp" if self.is_midway else f.kind, f.span) for f in each.term.feature)
            total += each.weight * evaluator.feature(tuple(now))
        return total.reshape(magnitudes.shape)


def gain_tables(model: Compensator) -> list[GainTable]:
    """Each also takes in, at no cost, its group's constant and its polynomials of the same envelope."""
    tables = []
    for group, members in model.groups.items():
        envelopes, left = {e for each in members if (e := each.term.table_envelope)}, members
        for envelope in sorted(envelopes, key=lambda e: (e.kind, abs(e.delay - group.delay), e.delay)):
            parts = {each.part for each in members if each.term.table_envelope == envelope}
            kinds = ("ramp", "mag", "pow") if envelope.kind == "mag" else ("midramp",)
            own = tuple(
                each
                for each in left
                if each.part in parts
                and all(f.delay == envelope.delay and f.kind in kinds for f in each.term.feature)
            )
            left = [each for each in left if each not in own]
            tables.append(GainTable(group, envelope, own))
    return tables


def outside_tables(model: Compensator) -> list[Coefficient]:
    """The coefficients that the hardware has as numbers of their own."""
    inside = {each for table in gain_tables(model) for each in table.members}
    return [each for each in model.coefficients if each not in inside]


@dataclass(frozen=True)
class Addressing:
    """How a table's entry is found: by `code` of |x|², or with `root` of |x|.

    The code's lowest `between` bits are the position between two entries, and the rest are the address.
    """

    code: op.Compand
    root: bool
    between: int

    @classmethod
    def of(cls, words: WordLengths, limit: float, *, reloadable: bool) -> "Addressing":
        usual = 64 if words.table_interpolation else 256 if reloadable else 1024
        between = BETWEEN_BITS * words.table_interpolation
        bits = (words.table_size or usual).bit_length() - 1 + between
        exponent_bits = _EXPONENT_BITS * (words.table_addressing == "companded")
        root, mantissa = words.table_addressing == "magnitude", bits - exponent_bits
        top = math.frexp(limit if root else limit**2)[1]
        return cls(op.Compand(mantissa + (1 << exponent_bits) - 1 - top, mantissa, bits), root, between)

    @property
    def bits(self) -> int:
        """Of the address."""
        return self.code.bits - self.between

    def shortened(self, bits: int) -> "Addressing":
        """What the top `bits` bits of the address amount to."""
        code, dropped = self.code, self.bits - bits
        return replace(
            self, code=op.Compand(code.point - dropped, code.mantissa - dropped, code.bits - dropped)
        )

    def magnitudes(self, places: Real | float) -> Real:
        """|x| in each entry's cell, at `places` from 0 at its start to 1 at its end."""
        values = self.code.expanded((np.arange(1 << self.bits) + places) * 2.0**self.between)
        return values if self.root else np.sqrt(values)

    def contents(self, table: GainTable, limit: float) -> list[Complex]:
        """The entries; and with interpolation, what each gains across its cell."""
        early, late = table.gain(self.magnitudes(_GAUSS), limit)
        rise = (late - early) * math.sqrt(3) * bool(self.between)
        entries = (early + late - rise) / 2
        if table.group.carrier == "1":  # no carrier is there to silence it
            entries[0] = table.gain(np.zeros(1), limit)[0]
        return [entries, rise] if self.between else [entries]


def address_bits(
    model: Compensator, tables: Iterable[GainTable], full: Addressing, x: Complex, allowed: float
) -> dict[GainTable, int]:
    """The shortest addresses whose steps add about the power `allowed` to the output, in equal shares."""
    x, limit = x / model.levels.full_scale, model.levels.limit
    evaluator, ones = Evaluator(x, limit), np.ones(len(x))
    cells = np.searchsorted(full.magnitudes(0.0), np.abs(x), side="right") - 1
    gains = {branch.name: float(np.dot(branch.taps, branch.taps)) for branch in model.branches}
    errors = {}
    for table in tables:
        early, late = table.gain(full.magnitudes(_GAUSS), limit)
        carrier = evaluator.carry(table.group.carrier, table.group.delay - table.delay, ones)
        errors[table] = gains[table.group.branch] * np.mean(np.abs(carrier * (late - early)[cells] / 2) ** 2)
    if not allowed or full.between:
        return dict.fromkeys(errors, full.bits)
    spare = {table: math.log(allowed / len(errors) / (error or 1e-99), 4) for table, error in errors.items()}
    return {table: max(full.bits - max(int(bits), 0), _FEWEST_BITS) for table, bits in spare.items()}
