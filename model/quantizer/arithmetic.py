"""Signals and sums, each at its configured word length or at the shorter one that narrowing chose."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from vldpd.model.plan import Builder, Format, Node
from vldpd.model.plan import operations as op
from vldpd.model.plan.shift_add import fundamental, signed_digits
from vldpd.model.quantizer.narrowing import Fractions, Site
from vldpd.model.quantizer.words import WordLengths, binary_point, bound, fitting_fraction, integer

BIASED = 4.0  # the mean square error of truncation, over that of rounding to the nearest
REGISTER_LUTS = 0.3  # what a bit is taken to cost where it fills only flip-flops
_FACTOR_BITS = 6  # synthesis would put a product of shorter words into fabric
_OPERAND_BITS = 3
_CASCADE_PRODUCTS = 4  # each further one in a cascade waits a clock longer for its factors
_CASCADE_GUARD_BITS = 2  # below the accumulator's last bit, so that a cascade's own truncation hardly counts


class Addend(NamedTuple):
    """node · weight, where the weight is already quantized. A `shared` node enters another sum too."""

    node: Node
    weight: float = 1.0
    name: str = ""
    shared: bool = False


def dyadic(value: float) -> op.Constant:
    """`value` exactly, with no fraction bit that it does not need."""
    numerator, denominator = value.as_integer_ratio()
    return op.Constant(numerator, denominator.bit_length() - 1)


def constant_value(node: Node) -> float | None:
    is_constant = isinstance(node.operation, op.Constant)
    return math.ldexp(node.format.low, -node.format.fraction) if is_constant else None


class Arithmetic:
    """A builder that knows the word lengths. It notes in `sites` every place that narrowing could shorten.

    A narrowed word is truncated, which takes no logic. Each sum cancels the bias with one constant.
    With `cascades`, products are summed before they are rounded, in the form that a DSP48's own adder takes.
    """

    def __init__(
        self,
        builder: Builder,
        words: WordLengths,
        fractions: Fractions,
        *,
        shift_add: bool,
        cascades: bool = False,
    ) -> None:
        self.builder, self.words, self.shift_add = builder, words, shift_add
        self._cascades = cascades
        self.sites: dict[str, Site] = {}
        self._fractions = fractions

    def narrowed(self, site: str, ceiling: int) -> int | None:
        """The site's fraction, up to `ceiling`. None if the site is not narrowed, or is too sensitive to truncate."""
        wanted = self._fractions.get(site)
        return None if wanted is None or wanted > ceiling + 1 else min(wanted, ceiling)

    def _cut(self, name: str, node: Node, fraction: int, least_bits: int) -> Node:
        least = node.format.fraction - node.format.width + least_bits
        return self.builder.round(name, node, max(fraction, least), "floor")

    def shorten(self, name: str, node: Node, bits: int | None, luts: float = REGISTER_LUTS) -> Node:
        """A signal of at most `bits` bits. With None, only narrowing shortens it."""
        ceiling = node.format.fraction if bits is None else fitting_fraction(node, bits, self.words.rounding)
        return self._shorten(name, node, ceiling, luts)

    def _shorten(self, name: str, node: Node, ceiling: int, luts: float) -> Node:
        if (fraction := self.narrowed(name, ceiling)) is not None:
            node = self._cut(name, node, fraction, _FACTOR_BITS)
        node = self.builder.round(name, node, ceiling, self.words.rounding)
        self.sites[name] = Site(node.name, BIASED, luts)
        return node

    def factors(self, signals: dict[str, Node]) -> list[Node]:
        """The signals of these names, short enough that any two add up within a multiplier's input."""
        bits, mode = self.words.branch_bits, self.words.rounding
        most = min(fitting_fraction(a, bits, mode) + max(bits - a.format.width, 0) for a in signals.values())
        return [self._shorten(name, a, most, REGISTER_LUTS) for name, a in signals.items()]

    def scaled(self, addend: Addend) -> tuple[int, Node]:
        """The exact product, as a sign and the word that is cheapest to build."""
        exact = dyadic(addend.weight)
        sign, odd, shift = fundamental(exact.value)
        if odd < 0 and not self.shift_add:
            sign, odd = -sign, -odd
        name = addend.name or f"{addend.node.name}_shifted"
        return sign, self.builder.scale(name, addend.node, odd, exact.point - shift, shift_add=self.shift_add)

    def total(self, name: str, words: Sequence[tuple[int, Node]]) -> Node:
        """The exact sum of words with their signs."""
        return self.builder.total(name, [a for s, a in words if s > 0], [a for s, a in words if s < 0])

    def _for_cascade(self, addend: Addend, fraction: int) -> tuple[int, Node] | None:
        """The addend as a sign and one multiplier's whole product, if that can join a cascade."""
        if not self._cascades or addend.shared:
            return None
        sign, product = self.scaled(addend)
        if isinstance(scale := product.operation, op.Scale) and not scale.shift_add and sign < 0:
            negated = op.Scale(-scale.value, scale.point)  # since a cascade can only add
            sign, product = 1, self.builder.node(f"{product.name}_minus", negated, addend.node)
        multiplies = isinstance(scale, op.Multiply) or (isinstance(scale, op.Scale) and not scale.shift_add)
        fits = product.format.width <= sum(self.builder.family.multiplier)
        fine = product.format.fraction >= fraction + _CASCADE_GUARD_BITS
        return (sign, product) if multiplies and fits and fine else None

    def _cascade(self, name: str, products: list[Node], start: Node | None) -> Node:
        """start + Σ products, which have ever fewer fraction bits. Each adds to the sum so far at its own point."""
        total = start
        for product in products:
            if total is not None:
                total = self.builder.round(f"{total.name}_top", total, product.format.fraction, "floor")
                product = self.builder.node(f"{name}_cascade", op.Add(), total, product)
            total = product
        assert total is not None
        return total

    def accumulate(
        self, name: str, addends: Sequence[Addend], offset: float = 0.0, active: Node | None = None
    ) -> Node:
        """Σ addends + offset, each product rounded so that the sum fits the accumulator.

        The constant that cancels the bias of truncation is added only where the flag `active` is 1, if given.
        """
        builder, addends = self.builder, [each for each in addends if each.weight]
        if not addends:
            return builder.node(name, dyadic(offset))
        size = abs(offset) + sum(bound(each.node) * abs(each.weight) for each in addends)
        ceiling = binary_point(size, self.words.accumulator_bits)
        narrowed = self.narrowed(name, ceiling)
        fraction, mode = (ceiling, self.words.product_rounding) if narrowed is None else (narrowed, "floor")
        words, bias, operands, gate = [], 0.0, {}, None if offset else active
        whole: dict[int, list[Node]] = {1: [], -1: []}
        for k, addend in enumerate(addends):
            if found := self._for_cascade(addend, fraction):
                whole[found[0]].append(found[1])
                continue
            # The adders of a constant are as long as its operand, whose low bits would be dropped anyway.
            if self.shift_add and (adders := signed_digits(dyadic(addend.weight).value) - 1):
                operands[f"{name}.{k}"] = addend.weight**2, adders
                if narrowed is not None and f"{name}.{k}" in self._fractions:
                    short = self._cut(
                        f"{addend.node.name}_top", addend.node, self._fractions[f"{name}.{k}"], _OPERAND_BITS
                    )
                    bias += addend.weight * _dropped_mean(addend.node, short.format.fraction)
                    addend = addend._replace(node=short)
            sign, product = self.scaled(addend)
            words.append((sign, builder.round(f"{product.name}_acc", product, fraction, mode)))
            bias += sign * _dropped_mean(product, fraction)
        cascades = [(sign, products) for sign, members in whole.items() for products in _grouped(members)]
        for sign, products in cascades:
            points = [each.format.fraction for each in products[1:]]
            bias += sign * sum(map(_dropped_mean, products, [*points, fraction]))
        if narrowed is not None:
            if self._fractions.get(f"{name}.word", fraction) < fraction:
                bias += (2.0 ** -self._fractions[f"{name}.word"] - 2.0**-fraction) / 2
            if (
                offset or math.ldexp(bias, fraction) ** 2 > (len(words) + len(cascades) + 3) / 12
            ):  # else not worth an adder
                offset += bias
        constant = None
        if word := integer(offset, fraction):
            value = dyadic(math.ldexp(word, -fraction))
            constant = builder.node(f"{name}_offset", value)
            if gate:
                zero = builder.node("zero", op.Constant(0, value.point))
                constant = builder.node(f"{name}_bias", op.Select(), gate, constant, zero)
        for sign, products in cascades:
            start, constant = (constant, None) if sign > 0 else (None, constant)
            total = self._cascade(name, products, start)
            words.append((sign, builder.round(f"{total.name}_acc", total, fraction, mode)))
        words += [(1, constant)] if constant else []
        result = self.total(name, words)
        self.sites[name] = Site(result.name, len(words) + 1, len(words) - 1 + REGISTER_LUTS)
        self.sites |= {site: Site(result.name, *each) for site, each in operands.items()}
        return result

    def branch_words(self, sums: dict[str, Node], ceiling: float, luts: float) -> list[Node]:
        """The sums of these names, short enough that any two add up within a multiplier's input.

        Terms that cancel have a worst case far above any real sum. Saturating at the power of two above
        `ceiling` saves the top bits. It is done where they, at `luts` a bit, cost more than the saturation.
        """
        bits, mode, top = self.words.branch_bits, self.words.rounding, math.frexp(ceiling)[1]
        size = max(map(bound, sums.values())) * (1 + 2.0 ** (2 - bits))
        most, spare = binary_point(size, bits), math.frexp(size)[1] - top
        varying = [name for name, node in sums.items() if constant_value(node) is None]
        cramped = any(self._fractions.get(f"{name}.word", math.inf) > most for name in varying)
        held = spare * luts > bits or (spare > 1 and cramped)
        most = bits - 1 - top if held else most
        results = []
        for name, node in sums.items():
            if (value := constant_value(node)) is not None:
                results.append(self.builder.node(name, dyadic(math.ldexp(integer(value, most), -most))))
                continue
            if (fraction := self.narrowed(f"{name}.word", most)) is not None:
                node = self._cut(f"{name}_word", node, fraction, 1)
            node = self.builder.round(f"{name}_word", node, most, mode)
            if held:
                word = Format.signed(max(top + node.format.fraction + 1, 2), node.format.fraction)
                node = self.builder.saturate(f"{name}_held", node, word.low, word.high)
            self.sites[f"{name}.word"] = Site(node.name, 1.0, luts)
            results.append(node)
        return results


def _grouped(products: list[Node]) -> list[list[Node]]:
    ordered = sorted(products, key=lambda each: -each.format.fraction)
    return [ordered[at : at + _CASCADE_PRODUCTS] for at in range(0, len(ordered), _CASCADE_PRODUCTS)]


def _dropped_mean(node: Node, fraction: int) -> float:
    """The mean error of truncating the node to `fraction` bits after the binary point."""
    return max(2.0**-fraction - 2.0**-node.format.fraction, 0) / 2
