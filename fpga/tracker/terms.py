"""The terms of a core as its tracker sees them: each has one column, or one for each knot of a gain table."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from vldpd.model.arrays import Complex
from vldpd.model.form.compensator import Coefficient, Compensator, Group
from vldpd.model.form.evaluation import Evaluator
from vldpd.model.form.terms import PARTS, Factor, Feature
from vldpd.model.plan import Plan
from vldpd.model.quantizer.loadable import column_label, term_label
from vldpd.model.quantizer.tables import gain_tables, outside_tables
from vldpd.model.refit import word_places

_FEWEST_SEGMENTS = 8  # of a table: enough to follow the parabola that a fit has beside its ramps


@dataclass(frozen=True)
class TrackedTerm:
    """As `vldpd_term` in vldpd_internal.h."""

    label: str
    group: Group
    factors: Feature
    knots: int
    words: list[int]
    rises: list[int]
    steps: list[float]
    designed: tuple[complex, ...]  # the weight of each column
    first_factor: int = 0
    column: int = 0

    @property
    def can_be_linear(self) -> bool:
        """Whether it is a constant or linear in I and Q, with the same weight on each of its columns."""
        kinds, carrier = [each.kind for each in self.factors if self.knots == 1], self.group.carrier
        return carrier in ("1", "x", "conj") and (not kinds or (carrier == "1" and kinds in (["i"], ["q"])))


def _terms(model: Compensator, plan: Plan) -> Iterator[TrackedTerm]:
    """Without slow envelopes, which a capture is too short for, or a constant, which may be the receiver's DC."""
    places, plain = word_places(plan), outside_tables(model)

    def found(labels: list[str]) -> tuple[list[int], list[float]]:
        pairs = [places.get(label, (-1, 0, 0)) for label in labels]
        return [index for index, _, _ in pairs], [2.0**point for _, point, _ in pairs]

    for term in dict.fromkeys(each.term for each in plain):
        if not term.is_slow and (term.feature or term.carrier != "1"):
            words, steps = found([term_label(Coefficient(term, part, 0)) for part in PARTS])
            weight = sum(each.weight for each in plain if each.term == term)
            label = str(term).replace("²", "^2")
            yield TrackedTerm(label, Group.of(term), term.feature, 1, words, [-1, -1], steps, (weight,))
    for table in (
        each for each in gain_tables(model) if not each.is_midway
    ):  # no loadable design is given one
        (words, steps), (rises, _) = (
            found([column_label(table, part, k) for part in PARTS]) for k in range(2)
        )
        ramps = {each.term.feature[0].span for each in table.members if each.term.table_delay is not None}
        knots = max(len(ramps), _FEWEST_SEGMENTS) + 1
        gains = tuple(table.gain(np.linspace(0, model.levels.limit, knots), model.levels.limit))
        yield TrackedTerm(
            table.label, table.group, (Factor(table.delay, "mag"),), knots, words, rises, steps, gains
        )


def tracked_terms(model: Compensator, plan: Plan) -> list[TrackedTerm]:
    """By branch, each with the place of its first factor and its first column."""
    terms = sorted(_terms(model, plan), key=lambda term: term.group.branch)
    starts = zip(
        *(
            accumulate(each, initial=0)
            for each in ([len(t.factors) for t in terms], [t.knots for t in terms])
        ),
        strict=True,
    )
    return [
        replace(term, first_factor=first, column=column)
        for term, (first, column) in zip(terms, starts, strict=False)
    ]


def term_columns(term: TrackedTerm, model: Compensator, evaluator: Evaluator) -> Complex:
    """One row for each knot, in full scales."""
    name, carrier, delay = term.group
    features = evaluator.feature(term.factors)[None]
    if term.knots > 1:
        places = features / model.levels.limit * (term.knots - 1)
        features = np.maximum(1 - np.abs(places - np.arange(term.knots)[:, None]), 0)
    branch = next(each for each in model.branches if each.name == name)
    return branch.filter((evaluator.carry(carrier, delay, evaluator.feature(())) * features).astype(complex))
