"""The floating-point compensator w = x + Σ_b H_b(Σ_k c[b,k] · term_k(x)), and its JSON form."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from vldpd.model.arrays import Complex, as_waveform
from vldpd.model.errors import InputError
from vldpd.model.files import format_document, read_document
from vldpd.model.form.branches import Branch
from vldpd.model.form.evaluation import BLOCK, Evaluator, Windows, reach
from vldpd.model.form.levels import Levels, limit_magnitude
from vldpd.model.form.terms import Carrier, Part, Term, format_feature, parse_feature

VERSION = 3  # version 1 had no ramps and no slow envelopes, and version 2 no midway ramps or held peaks


class Coefficient(NamedTuple):
    """The real or the imaginary part of a term's weight. Each is one multiplication, and is chosen alone."""

    term: Term
    part: Part
    value: float

    @property
    def weight(self) -> complex:
        return self.value * (1j if self.part == "im" else 1)


class Group(NamedTuple):
    """The terms that share one sum, and so one multiplication by their carrier."""

    branch: str
    carrier: Carrier
    delay: int

    @classmethod
    def of(cls, term: Term) -> "Group":
        return cls(term.branch, term.carrier, term.carrier_delay)


@dataclass(frozen=True)
class Compensator:
    """`residual` is the error that it leaves in floating point, as a share of the signal's power, if known."""

    coefficients: tuple[Coefficient, ...]
    branches: tuple[Branch, ...]
    levels: Levels
    residual: float | None = None

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return tuple(dict.fromkeys(each.term for each in self.coefficients))

    @cached_property
    def groups(self) -> dict[Group, list[Coefficient]]:
        groups: dict[Group, list[Coefficient]] = {}
        for each in sorted(self.coefficients):
            groups.setdefault(Group.of(each.term), []).append(each)
        return dict(sorted(groups.items()))

    def with_coefficients(self, coefficients: list[Coefficient]) -> "Compensator":
        """Other coefficients, and only the branches that they use."""
        kept = tuple(each for each in coefficients if each.value)
        used = {each.term.branch for each in kept}
        return replace(self, coefficients=kept, branches=tuple(b for b in self.branches if b.name in used))

    def sums(self, evaluator: Evaluator) -> Iterator[tuple[Group, Complex]]:
        """Each group's Σ c · feature."""
        for group, members in self.groups.items():
            total = np.zeros_like(evaluator.feature(()), np.complex128)
            for each in members:
                rail = total.real if each.part == "re" else total.imag
                rail += each.value * evaluator.feature(each.term.feature)
            yield group, total

    def correction(self, x: Complex) -> Complex:
        """w − x, before any peak limit. x is zero beyond its ends."""
        margin = reach(self.terms) + max((branch.reach for branch in self.branches), default=0)
        windows = Windows(x, self.levels.full_scale, self.levels.limit)
        result = np.zeros(len(x), np.complex128)
        for start in range(0, len(x), BLOCK):
            stop = min(start + BLOCK, len(x))
            evaluator = windows.evaluator(start - margin, stop + margin)
            totals: dict[str, Any] = {}
            for group, total in self.sums(evaluator):
                carried = evaluator.carry(group.carrier, group.delay, total)
                totals[group.branch] = totals.get(group.branch, 0) + carried
            for branch in self.branches:
                if branch.name in totals:
                    result[start:stop] += branch.filter(totals[branch.name])[margin : margin + stop - start]
        return result * self.levels.full_scale

    def limited(self, w: Complex) -> Complex:
        return limit_magnitude(w, self.levels.peak and self.levels.peak * self.levels.full_scale)

    def apply(self, x: ArrayLike) -> Complex:
        x = as_waveform(x, "the waveform")
        return self.limited(x + self.correction(x))

    def to_json(self) -> str:
        records = [
            _StoredCoefficient(t.branch, t.carrier, t.carrier_delay, format_feature(t.feature), part, value)
            for t, part, value in self.coefficients
        ]
        stored = _StoredModel(self.levels, list(self.branches), records, self.residual)
        return format_document("model", VERSION, msgspec.to_builtins(stored))


@dataclass(frozen=True)
class _StoredCoefficient:
    branch: str
    carrier: Carrier
    carrier_delay: int
    feature: str
    part: Part
    value: float


@dataclass(frozen=True)
class _StoredModel:
    levels: Levels
    branches: list[Branch]
    coefficients: list[_StoredCoefficient]
    residual: Annotated[float, msgspec.Meta(ge=0)] | None


def load_model(path: Path) -> Compensator:
    document = read_document(path, "model", VERSION)
    try:
        stored = msgspec.convert(document, _StoredModel)
        coefficients = tuple(
            Coefficient(Term(parse_feature(c.feature), c.carrier, c.carrier_delay, c.branch), c.part, c.value)
            for c in stored.coefficients
        )
        for branch in stored.branches:
            if branch.name not in ("direct", "slope", "curvature") or len(branch.taps) % 2 == 0:
                raise ValueError(f"branch {branch.name!r} is not a known one with an odd number of taps")
        if missing := {c.term.branch for c in coefficients} - {branch.name for branch in stored.branches}:
            raise ValueError(f"branch {min(missing)!r} has no taps")
        numbers = [c.value for c in coefficients] + [tap for b in stored.branches for tap in b.taps]
        if not np.isfinite(numbers).all() or any(abs(c.term.carrier_delay) > 9999 for c in coefficients):
            raise ValueError("a coefficient, tap or delay is out of range")
    except (ValueError, msgspec.ValidationError) as error:
        raise InputError(f"{path}: {error}; restore the file, or run `vldpd fit` again") from None
    return Compensator(coefficients, tuple(stored.branches), stored.levels, stored.residual)
