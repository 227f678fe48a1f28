"""The quantizer's steps: round the constants, build the graph at full word lengths, then narrow it."""

from functools import lru_cache

import numpy as np

from vldpd.model.analysis.metrics import energy
from vldpd.model.arrays import Complex, Integers, Real, loudest
from vldpd.model.form.compensator import Compensator
from vldpd.model.plan import Builder, Graph, Plan
from vldpd.model.plan.families import DEFAULT_FAMILY, FpgaFamily
from vldpd.model.quantizer import constants
from vldpd.model.quantizer.arithmetic import Arithmetic
from vldpd.model.quantizer.compensator_graph import CompensatorGraph
from vldpd.model.quantizer.loadable import LoadableGraph, after_coefficients, coefficient_bank
from vldpd.model.quantizer.narrowing import Fractions, allot
from vldpd.model.quantizer.peak_cancellation import behind_reduction
from vldpd.model.quantizer.peaks import Peaks, find_peaks
from vldpd.model.quantizer.sensitivity import NOISE_SAMPLES, node_values, noise_gains
from vldpd.model.quantizer.tables import Addressing, address_bits, gain_tables
from vldpd.model.quantizer.words import WordLengths

PEAK_SAMPLES, _REFIT_SAMPLES = 1 << 15, 1 << 13
# A fit's residual holds the capture's noise, and error outside the measured bands, so the error that
# matters may lie far below it. A higher residual is therefore treated as this one, which is −58 dB.
_HIGHEST_FLOOR = 1.6e-6
_CONSTANT_SHARE = 0.4  # of the error that is allowed; the rest is for rounding
_TABLE_SHARE = 0.3  # of that rest, for the steps between the entries of fixed tables
_ATTEMPTS = 4


def _allowed_power(model: Compensator, words: WordLengths, x: Complex) -> float:
    """The error that raises the floor by `narrowing_db`, in full scales squared. 0 if no floor is known."""
    floor = min(model.residual or 0, _HIGHEST_FLOOR) * energy(x / model.levels.full_scale) / len(x)
    return floor * (10 ** (words.narrowing_db / 10) - 1)


def narrowing_for(model: Compensator, error: float) -> float:
    """The `narrowing_db` that allows an error of this share of the signal's power."""
    floor = min(model.residual or _HIGHEST_FLOOR, _HIGHEST_FLOOR)
    return min(round(10 * float(np.log10(1 + error / floor)), 3), 40.0)


def _outputs(graph: Graph, codes: Integers) -> Real:
    values = node_values(graph, codes, set(graph.outputs))
    return np.array([values[name] for name in graph.outputs])


@lru_cache(maxsize=16)
def _with_constants(
    model: Compensator, words: WordLengths, allowed: float, reloadable: bool, samples: bytes
) -> tuple[Compensator, Peaks]:
    """With few digits if any error is `allowed`. A study's points share this where their constants agree."""
    x = np.frombuffer(samples, np.complex128)
    if allowed:
        shorten = constants.few_digit_taps if reloadable else constants.few_digits
        model = shorten(model, words, loudest(x, _REFIT_SAMPLES), allowed)
    else:
        model = (constants.rounded_taps if reloadable else constants.rounded)(model, words)
    return model, find_peaks(model, x)


def quantize(
    model: Compensator,
    words: WordLengths,
    x: Complex,
    family: FpgaFamily = DEFAULT_FAMILY,
    *,
    shift_add: bool = False,
    reloadable: bool = False,
    folded: bool = False,
) -> Plan:
    """The plan of `model`, for an FPGA family. With `shift_add`, no constant takes a multiplier.

    The training signal `x` sets the saturation levels of sums and weighs errors. Nothing can wrap for any input.
    With `reloadable` the coefficients are registers, and the only constants are the filters' taps.
    A core that is to be `folded` shares its multipliers, and so cannot use their adders.
    """
    words = words.fitted(family.multiplier)
    cascades = family.cells.packs_products and not folded
    plan = _predistorter(model, words, loudest(x, PEAK_SAMPLES), family, shift_add, reloadable, cascades)
    reduction = model.levels.reduction
    return plan if reduction is None else behind_reduction(plan, reduction, words.coefficient_bits)


def _predistorter(
    model: Compensator,
    words: WordLengths,
    x: Complex,
    family: FpgaFamily,
    shift_add: bool,
    reloadable: bool,
    cascades: bool,
) -> Plan:
    allowed = _allowed_power(model, words, x)
    share = _CONSTANT_SHARE if shift_add else 0
    lengths = WordLengths(coefficient_bits=words.coefficient_bits, tap_bits=words.tap_bits)
    samples = np.asarray(x, np.complex128).tobytes()
    model, peaks = _with_constants(model, lengths, share * allowed, reloadable, samples)
    allowed *= 1 - share
    full = Addressing.of(words, model.levels.limit, reloadable=reloadable)
    bank = coefficient_bank(model, words, x, full) if reloadable else {}
    tables = dict.fromkeys(gain_tables(model), full)
    if tables and not reloadable:
        bits = address_bits(model, tables, full, loudest(x, _REFIT_SAMPLES), _TABLE_SHARE * allowed)
        tables = {table: full.shortened(bits[table]) for table in tables}
        allowed *= 1 - _TABLE_SHARE

    def build(fractions: Fractions) -> CompensatorGraph:
        arithmetic = Arithmetic(Builder(family), words, fractions, shift_add=shift_add, cascades=cascades)
        if reloadable:
            return LoadableGraph(model, peaks, arithmetic, tables, bank)
        return CompensatorGraph(model, peaks, arithmetic, tables)

    uniform = build({})
    graph, plan = uniform.graph(), uniform.plan()
    # What a feature's rounding costs would depend on the coefficients that are loaded later.
    live = after_coefficients(graph) if reloadable else {node.name for node in graph.nodes}
    sites = {name: site for name, site in uniform.arithmetic.sites.items() if site.node in live}
    if not allowed or not sites:
        return plan
    codes = plan.encode(np.pad(loudest(x, NOISE_SAMPLES), (0, plan.delay)))
    gains, exact, aim = noise_gains(graph, codes, plan.delay), _outputs(graph, codes), allowed
    for _ in range(_ATTEMPTS):
        # The gains assume white, independent errors, so the result is checked by simulation.
        narrow = build(allot(sites, gains, aim))
        noise = 2 * float(np.mean((_outputs(narrow.graph(), codes) - exact)[:, plan.delay :] ** 2))
        if noise <= allowed:
            break
        aim *= 0.85 * max(allowed / noise, 0.1)
    return narrow.plan()
