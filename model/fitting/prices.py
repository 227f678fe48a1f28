"""What each coefficient needs built, so that the selector pays for a shared piece only once."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import asdict, astuple, dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from vldpd.model.arrays import Integers, Real
from vldpd.model.form.branches import Branch, fir_form
from vldpd.model.form.compensator import Group
from vldpd.model.form.structures import Pool
from vldpd.model.form.terms import PARTS, SQUARE_PARTS, Factor, Part, Term, envelope, ingredients, recipe
from vldpd.model.plan.resources import RAM_SAMPLES


@dataclass(frozen=True)
class Tariff:
    """The price of each kind of piece."""

    constant: float  # a multiplication by one, with its place in a sum
    offset: float  # a constant that is only added; above 0, so that none looks infinitely good
    product: float  # of two signals, for a feature
    carried: float  # of a carrier and a gain, with its adders
    adder: float
    root: float
    memory: float  # a long stretch of a delay line
    table: float  # a gain table's memory, with its place in both sums

    def filter(self, branch: Branch) -> float:
        """The branch's filter on one rail."""
        weights = fir_form(branch.taps).weights
        delays = sorted(delay for reads in weights.values() for delay, _ in reads)
        return (
            self.constant * sum(math.frexp(weight)[0] != 0.5 for weight in weights)
            + self.adder * (len(delays) - len(weights))
            + self.memory * sum(far - near >= RAM_SAMPLES for near, far in pairwise(delays))
        )


# Real multiplications. A square root is none, but takes about the fabric that one is worth.
PLAIN = Tariff(
    constant=1.0, offset=0.05, product=1.0, carried=1.0, adder=0.0, root=1.0, memory=0.0, table=1.5
)

# LUT4, as narrowed designs take them. A product's price is only that of the logic around its multiplier.
FABRIC = Tariff(
    constant=32.0, offset=8.0, product=0.0, carried=24.0, adder=14.0, root=220.0, memory=60.0, table=110.0
)
FIXED_LUTS = 400  # of any core: its queue, its output stage and the clamps on its features


def mixed_tariff(multipliers: int, luts: int) -> tuple[Tariff, float]:
    """Prices where constants may be shifts and adds, and the most that such a budget could buy.

    The more LUTs there are for each multiplier, the more a multiplier must cost for the two to run out
    together. Searches at fixed prices did best where its worth grew as the square of that ratio.
    """
    fabric = min(max(luts - FIXED_LUTS, 0), 4000 + 500 * multipliers)  # more would find no use
    worth = min(max((fabric / max(multipliers, 1)) ** 2 / 110, 60), 1500)  # of a multiplier, in LUTs
    in_luts = replace(FABRIC, product=FABRIC.product + worth, carried=FABRIC.carried + worth)
    unit = worth  # the selector's steps and thresholds are in multipliers
    return Tariff(*(price / unit for price in astuple(in_luts))), (multipliers * worth + 1.1 * fabric) / unit


@dataclass(frozen=True)
class _TableKey:
    group: Group
    envelope: Factor


def _pieces(
    term: Term, part: Part, tariff: Tariff, fir_prices: dict[str, float]
) -> Iterator[tuple[Hashable, float]]:
    if (address := term.table_envelope) is None:
        yield (term, part), tariff.constant if term.feature else tariff.offset
        needed = ingredients(term.feature)
    else:
        yield _TableKey(Group.of(term), address), tariff.table
        needed = ingredients(envelope(2) if address.kind == "mag" else (address,))
    if term.carrier in ("x2", "conj2"):
        needed = needed.union(*map(ingredients, SQUARE_PARTS))
    for feature in sorted(needed):
        steps = {"rail": 0.0, "product": tariff.product, "root": tariff.root}
        steps |= {"peak": 2 * tariff.adder, "slow": 3 * tariff.adder, "held": 5 * tariff.adder}
        steps["midway"] = 2 * tariff.product + 9 * tariff.adder + tariff.table  # the last for its own address
        yield feature, steps.get(recipe(feature).step, tariff.adder)
    if term.carrier != "1":
        # Two multiplications for a real gain, three for a complex one: by constants, until a feature joins.
        for piece in (Group.of(term), (Group.of(term), part)):
            yield piece, tariff.constant
            if term.feature and tariff.carried > tariff.constant:
                yield (piece, "varying"), tariff.carried - tariff.constant
    for rail in (part,) if term.carrier == "1" else PARTS:
        yield (term.branch, rail), fir_prices[term.branch]


class Prices:
    """What sets of a pool's real unknowns cost: by default, real multiplications per sample."""

    def __init__(self, pool: Pool, tariff: Tariff = PLAIN) -> None:
        fir_prices = {branch.name: tariff.filter(branch) for branch in pool.branches}
        numbers: dict[Hashable, int] = {}
        prices: list[float] = []
        rows, columns = [], []
        for unknown, (term, part) in enumerate((term, part) for term in pool.terms for part in PARTS):
            for piece, price in _pieces(term, part, tariff, fir_prices):
                if piece not in numbers:
                    numbers[piece] = len(prices)
                    prices.append(price)
                rows.append(unknown)
                columns.append(numbers[piece])
        self.of_pieces: Real = np.array(prices)
        self.needs = sparse.csr_array((np.ones(len(rows)), (rows, columns)))
        self._needed_by = self.needs.T.tocsr()
        lengths = np.diff(self.needs.indptr)
        self._padded = np.full((len(lengths), lengths.max()), -1)  # each unknown's pieces
        self._padded[np.arange(lengths.max()) < lengths[:, None]] = self.needs.indices
        self.term_needs = (self.needs[::2] + self.needs[1::2]).sign()
        self.is_table = np.array([isinstance(piece, _TableKey) for piece in numbers])
        # A gain table's unknowns come and go together.
        self.tables: list[Integers] = [self._needed_by[[k]].indices for k in np.flatnonzero(self.is_table)]
        self._table_needs = (self._needed_by[np.flatnonzero(self.is_table)] @ self.needs).sign()

    def needs_of(self, unknowns: list[int]) -> tuple[Integers, NDArray[np.float32]]:
        """The pieces that `unknowns` need, and a row for each with a 1 at the place of each unknown that does."""
        padded = self._padded[unknowns]
        places, columns = np.nonzero(padded >= 0)
        pieces, rows = np.unique(padded[places, columns], return_inverse=True)
        needs = np.zeros((len(pieces), len(unknowns)), np.float32)
        needs[rows, places] = 1
        return pieces, needs

    def users(self, unknowns: list[int]) -> Integers:
        """How many of `unknowns` need each piece."""
        return np.bincount(self._padded[unknowns].ravel() + 1, minlength=len(self.of_pieces) + 1)[1:]

    def total(self, unknowns: list[int]) -> float:
        return float(self.of_pieces @ (self.users(unknowns) > 0))

    def added(self, unknowns: list[int]) -> tuple[Real, Real, Real]:
        """What each unknown, each term's two unknowns together, and each table would add to the set's price."""
        unpaid = self.of_pieces * (self.users(unknowns) == 0)
        return self.needs @ unpaid, self.term_needs @ unpaid, self._table_needs @ unpaid


_LOADABLE_LUTS = 45  # that go with each multiplier: its adder, and its register's read-back
_LOADABLE_TABLE = 0.1  # it takes no multiplier, so this only stands for its memory and its adders
_FILTERS = 3  # about the number that share the spare fabric


@dataclass(frozen=True)
class _LoadableTariff(Tariff):
    """For a loadable core, in which every coefficient takes a multiplier."""

    spare_luts: float

    def filter(self, branch: Branch) -> float:
        """Taps stay shifts and adds. Past the spare fabric, they cost the coefficients that they push out."""
        return max(FABRIC.filter(branch) - self.spare_luts / _FILTERS, 0) / _LOADABLE_LUTS


def loadable_tariff(multipliers: int, luts: int, memories: int | None = None) -> tuple[Tariff, float]:
    """Prices in multipliers, and the most that the budget could buy."""
    fabric = max(luts - FIXED_LUTS, 0)
    # A table takes two block RAMs, which are priced to run out with the multipliers.
    table = _LOADABLE_TABLE if memories is None else max(_LOADABLE_TABLE, multipliers / max(memories, 1))
    tariff = _LoadableTariff(
        **asdict(PLAIN) | {"table": table}, spare_luts=max(fabric - _LOADABLE_LUTS * multipliers, 0)
    )
    # A square root or a table has a price and takes no multiplier, and a linear tap has one more price than it takes.
    return tariff, min(1.5 * multipliers + 2 + table * (memories or 0) / 2, 1.5 * fabric / _LOADABLE_LUTS)
