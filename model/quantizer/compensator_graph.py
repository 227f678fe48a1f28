"""The graph of a compensator, in its own order: features, sums, carriers, filters, output."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from vldpd.model.arrays import Real
from vldpd.model.form.branches import Branch, fir_form
from vldpd.model.form.compensator import Coefficient, Compensator, Group
from vldpd.model.form.terms import PARTS, Part, delayed
from vldpd.model.plan import Graph, Node, Plan
from vldpd.model.plan import operations as op
from vldpd.model.quantizer.arithmetic import Addend, Arithmetic, constant_value, dyadic
from vldpd.model.quantizer.features import Features, feature_name, shared_delay
from vldpd.model.quantizer.output_stage import add_limiter, output_word
from vldpd.model.quantizer.peaks import Peaks
from vldpd.model.quantizer.tables import Addressing, GainTable, outside_tables
from vldpd.model.quantizer.words import binary_point

_GAIN_LUTS = 2.0  # per bit of a gain
_READ_LUTS = 2.0  # per bit of a filter's input, for each sample that it reads


def _delay_name(delay: int) -> str:
    return f"_lag{delay}" if delay >= 0 else f"_lead{-delay}"


def _group_name(group: Group) -> str:
    return group.branch + ("" if group.carrier == "1" else f"_{group.carrier}{_delay_name(group.delay)}")


class CompensatorGraph:
    """Builds a `model` whose coefficients and taps are quantized already, as far as the unrounded `totals`."""

    # A sum may saturate only past this many times its largest value in training. A filter's bits cost more.
    _gain_headroom, _filter_headroom = 4.0, 2.0

    def __init__(
        self, model: Compensator, peaks: Peaks, arithmetic: Arithmetic, tables: Mapping[GainTable, Addressing]
    ) -> None:
        """`tables` are all of the model's. Each is addressed by the top bits of the longest code."""
        self._model, self._peaks, self._tables = model, peaks, tables
        self._plain = set(outside_tables(model))
        self._contents = {table: how.contents(table, model.levels.limit) for table, how in tables.items()}
        self.arithmetic, self._builder = arithmetic, arithmetic.builder
        i, q = (self._builder.node(f"input_{n}", op.Input(arithmetic.words.input_bits)) for n in "iq")
        # Silence must give silence, so the sums that are added to the output cancel no bias there.
        live_i, live_q = (self._builder.node(f"{a.name}_live", op.Outside(0, 0), a) for a in (i, q))
        self._active = self._builder.node("active", op.Select(), live_i, live_i, live_q)
        # The graph is causal, so everything waits for the term that looks farthest ahead, and for the filters.
        self._lookahead = max([0, *(-delay for term in model.terms for delay in term.delays)])
        self._reach = max((branch.reach for branch in model.branches), default=0)
        self.delay = self._lookahead + self._reach
        wait = shared_delay(model.terms, self._lookahead)
        clamped = any(c.term.feature for c in self._plain) or any("2" in t.carrier for t in model.terms)
        self._features = Features(arithmetic, (i, q), model.levels.limit if clamped else None, wait)
        sums = {branch: self._branch_sums(branch) for branch in model.branches}
        self.totals = self._total("i", i, sums), self._total("q", q, sums)

    def graph(self) -> Graph:
        return self._builder.finish(self.totals)

    def plan(self) -> Plan:
        """With the limiter and the output words."""
        builder, levels, words = self._builder, self._model.levels, self.arithmetic.words
        rails, size = self.totals, 1.0
        if levels.peak is not None:
            # Clipping I and Q at peak/√2 takes no multiplier, and is enough if the signal stays below that.
            if min(1.25 * self._peaks.output_rail, 1) <= levels.peak / math.sqrt(2):
                size = levels.peak / math.sqrt(2)
            else:
                rails = add_limiter(builder, rails, levels.peak, words)
        outputs = [output_word(builder, n, rail, words, size) for n, rail in zip("iq", rails, strict=True)]
        return Plan(self._finished(outputs), words.output_bits, levels.full_scale, self.delay)

    def _finished(self, outputs: list[Node]) -> Graph:
        return self._builder.finish(outputs)

    def _weighted(self, name: str, members: Iterable[Coefficient]) -> tuple[list[Addend], float]:
        """Σ c · feature, as addends and an offset."""
        addends, offset = [], 0.0
        for term, _, value in members:
            if term.feature:
                factors = delayed(term.feature, self._lookahead)
                addends.append(Addend(self._features.word(factors), value, f"{name}_{feature_name(factors)}"))
            else:
                offset += value
        return addends, offset

    def _memory(self, name: str, table: GainTable, part: Part, column: int, site: str, index: Node) -> Node:
        """One part of the table's entries, or in column 1 of their rises, rounded as narrowing chose for `site`."""
        contents = self._contents[table]
        size = float(np.abs(np.array(contents).view(np.float64)).max())
        point = binary_point(size, self.arithmetic.words.coefficient_bits)
        if (narrowed := self.arithmetic.narrowed(site, point)) is not None:
            point = narrowed
        values: Real = contents[column].real if part == "re" else contents[column].imag
        entries = tuple(map(int, np.rint(np.ldexp(values, point))))
        return self._builder.node(name, op.Table(entries, point), index)

    def _looked_up(self, table: GainTable, part: Part, site: str) -> list[Addend]:
        builder, own = self._builder, self._tables[table]
        alike = (how for other, how in self._tables.items() if other.is_midway == table.is_midway)
        longest = max(alike, key=lambda each: each.bits)
        code = self._features.table_code(longest, table.delay + self._lookahead, midway=table.is_midway)
        index = builder.round(f"{code.name}_top", code, own.bits - longest.code.bits, "floor")
        name = (
            f"{_group_name(table.group)}_{part}{'_midway' * table.is_midway}_table{_delay_name(table.delay)}"
        )
        words = [self._memory(name, table, part, 0, site, index)]
        if own.between:
            between = builder.node(f"{code.name}_low", op.LowBits(own.between, signed=False), code)
            between = builder.node(f"{code.name}_between", op.Shift(-own.between), between)
            rise = self._memory(f"{name}_rise", table, part, 1, site, index)
            words.append(builder.multiply(f"{name}_risen", rise, between))
        return [Addend(each) for each in words]

    def _gain(self, name: str, group: Group, part: Part, site: str) -> tuple[list[Addend], float]:
        """One part of the group's sum, as addends and an offset. Its tables are narrowed with `site`."""
        members = (c for c in self._model.groups[group] if c.part == part and c in self._plain)
        addends, offset = self._weighted(name, members)
        for table in self._tables:
            if table.group == group and part in table.parts:
                addends += self._looked_up(table, part, site)
        return addends, offset

    def _gain_sum(self, name: str, group: Group, part: Part) -> Node:
        members = [each for each in self._model.groups[group] if each.part == part]
        tables = [table for table in self._tables if table.group == group and part in table.parts]
        if len(tables) == 1 and self._plain.isdisjoint(members) and not self._tables[tables[0]].between:
            # A table alone needs no accumulator, and is stored at the length of the gain.
            return self._looked_up(tables[0], part, f"{name}.word")[0].node
        return self.arithmetic.accumulate(name, *self._gain(name, group, part, name))

    def _product(self, name: str, carrier: Node, gain: Node, sign: int = 1) -> Addend:
        if (value := constant_value(gain)) is not None:
            return Addend(carrier, sign * value, name)
        return Addend(self._builder.multiply(name, carrier, gain), sign)

    def _carried(self, group: Group, members: list[Coefficient]) -> dict[str, Addend]:
        """(a ± jb) · (g + jh), as what it adds to the rail `i`, to `q`, and to `both`."""
        name, s = _group_name(group), -1 if group.carrier.startswith("conj") else 1
        builder, features = self._builder, self._features
        parts = [part for part in PARTS if any(each.part == part for each in members)]
        sums = {f"{name}_{part}": self._gain_sum(f"{name}_{part}", group, part) for part in parts}
        gains = self.arithmetic.branch_words(
            sums, self._gain_headroom * self._peaks.groups[group], _GAIN_LUTS
        )
        a, b = features.carrier(group.carrier)

        def product(label: str, carrier: Node, gain: Node, sign: int = 1) -> Addend:
            carrier = features.delayed_carrier(group.carrier, carrier, group.delay + self._lookahead)
            return self._product(f"{name}_{label}", carrier, gain, sign)

        if parts == ["re"]:
            return {"i": product("by_i", a, gains[0]), "q": product("by_q", b, gains[0], s)}
        if parts == ["im"]:
            return {"i": product("by_q", b, gains[0], -s), "q": product("by_i", a, gains[0])}
        # Gauss's three products, in the form whose I + Q and I − Q are shared by every delay of the carrier.
        g, h = gains
        with features.role():
            plus = builder.node(f"{a.name}_plus", op.Add(), a, b)
            minus = builder.node(f"{a.name}_minus", op.Subtract(), a, b)
        values = constant_value(g), constant_value(h)
        if values[0] is not None and values[1] is not None:
            both = builder.node(f"{name}_gains", dyadic(values[0] + values[1]))
        else:
            both = builder.node(f"{name}_gains", op.Add(), g, h)
        for_i, for_q = (plus, minus)[::s]
        return {
            "both": product("both", a, both),
            "i": product("real", for_i, h, -1),
            "q": product("imag", for_q, g, -1),
        }

    def _branch_sums(self, branch: Branch) -> dict[str, Node]:
        """By rail. A rail that no term reaches is left out."""
        self._builder.role = f"sum_{branch.name}"
        addends: dict[str, list[Addend]] = {"i": [], "q": [], "both": []}
        offsets = {"i": 0.0, "q": 0.0}
        for group, members in self._model.groups.items():
            if group.branch == branch.name and group.carrier == "1":
                for rail, part in zip("iq", PARTS, strict=True):
                    words, offset = self._gain(f"{branch.name}_{part}", group, part, f"{branch.name}_{rail}")
                    addends[rail] += words
                    offsets[rail] += offset
            elif group.branch == branch.name:
                for rail, addend in self._carried(group, members).items():
                    addends[rail].append(addend)
        shared = [each for each in addends["both"] if each.weight]
        if len(shared) > 1:
            shared = [Addend(self.arithmetic.accumulate(f"{branch.name}_both", shared, 0, self._active))]
        elif shared:
            sign, product = self.arithmetic.scaled(shared[0])
            shared = [Addend(product, sign, shared=True)]
        return {
            rail: self.arithmetic.accumulate(
                f"{branch.name}_{rail}", addends[rail] + shared, offsets[rail], self._active
            )
            for rail in "iq"
            if addends[rail] or offsets[rail]
        }

    def _filtered(self, branch: Branch, name: str, node: Node) -> Node:
        builder, arithmetic, form = self._builder, self.arithmetic, fir_form(branch.taps)
        builder.role = f"sum_{branch.name}"
        reads = sum(map(len, form.weights.values()))
        ceiling = self._filter_headroom * self._peaks.branches[branch.name]
        (node,) = arithmetic.branch_words({name: node}, ceiling, _READ_LUTS * reads)
        builder.role = f"fir_{branch.name}"
        addends = []
        for weight, taps in form.weights.items():
            # Equal taps mirror each other. Adding them in pairs grows the word by one bit only.
            while taps:
                pair, taps = [taps[0], *taps[1:][-1:]], taps[1:-1]
                delay, sign = pair[0]
                folded = [(s * sign, builder.delay(node, d + self._reach - branch.reach)) for d, s in pair]
                total = arithmetic.total(f"{name}_pair{delay}", folded)
                addends.append(Addend(total, sign * weight, f"{name}_tap{delay}"))
        if not form.recursive:
            return arithmetic.accumulate(f"{name}_taps", addends, 0, self._active)
        # Only exact products cancel in the running sum.
        result = arithmetic.total(f"{name}_taps", [arithmetic.scaled(each) for each in addends])
        size = dyadic(math.fsum(map(abs, branch.taps)))
        shift = size.point + node.format.fraction - result.format.fraction
        top = size.value * max(-node.format.low, node.format.high)
        top = -(-top >> shift) if shift > 0 else top << -shift
        return builder.node(f"{name}_running", op.RunningSum(-1, -top, top), result)

    def _total(self, rail: str, x: Node, sums: dict[Branch, dict[str, Node]]) -> Node:
        builder, direct, filtered = self._builder, [], []
        for branch, rails in sums.items():
            if rail in rails and branch.taps == (1.0,):
                direct.append(rails[rail])
            elif rail in rails:
                filtered.append(Addend(self._filtered(branch, f"{branch.name}_{rail}", rails[rail])))
        builder.role = "output"
        far = [self.arithmetic.accumulate(f"filtered_{rail}", filtered, 0, self._active)] if filtered else []
        return self._corrected(rail, x, direct, far)

    def _corrected(self, rail: str, x: Node, direct: list[Node], far: list[Node]) -> Node:
        """The input plus the direct branch's sum, and plus the filtered ones, which come `_reach` later."""
        builder = self._builder
        near = builder.total(f"near_{rail}", [builder.delay(x, self._lookahead), *direct])
        return builder.total(f"total_{rail}", [builder.delay(near, self._reach), *far])
