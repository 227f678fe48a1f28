"""A behavioural model of a captured amplifier, to invert and to predict with. It is never built in hardware."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage, signal

from vldpd.model.analysis.bands import WHOLE, Bands
from vldpd.model.analysis.metrics import energy, noise_floor
from vldpd.model.analysis.spectrum import power_spectrum
from vldpd.model.arrays import Complex, Real
from vldpd.model.fitting.least_squares import Emphasis, Regression
from vldpd.model.fitting.overdrive import Overdrive, fit_overdrive
from vldpd.model.fitting.pairs import Pair
from vldpd.model.fitting.prices import PLAIN, Prices
from vldpd.model.fitting.selection import NOISE_AT_MOST, Ladder, greedy_ladder
from vldpd.model.form.branches import DIRECT
from vldpd.model.form.compensator import Coefficient, Compensator
from vldpd.model.form.evaluation import Evaluator
from vldpd.model.form.levels import Levels, choose_levels
from vldpd.model.form.structures import Pool, amplifier_pool
from vldpd.model.form.terms import KNOTS, PARTS, Part, Term, ramp
from vldpd.model.remarks import log

_PRICE = 250  # in real multiplications; limited only by the time that choosing terms takes
_SMALL_PRICE, _FINISHED = 70, 0.8  # a search that ends below this share of its limit has found all there is
# A table has many unknowns, each of which takes up noise, so it must earn more here than it costs in hardware.
_TARIFF = replace(PLAIN, table=12.0)
# A model is left out of the mean if it is worse than the best by more than this times the distortion which that
# leaves, plus this many samples' worth of noise.
_COMPARABLE, _NOISE_SAMPLES = 3, 20
_WANDER_BLOCK, _CLEARLY_SLOW = 256, 3.0
_COLOURED, _STEEPEST = 3.0, 100.0  # ratios of power density
_TOP = Term(ramp(KNOTS * 3 // 4, 2), "x")
_CLEAR = 25.0  # times the variance of the residual: the least error that `_TOP` must remove
_EMPTY = 1e-3  # of the mean power density: a band with less than this has not been excited


@dataclass(frozen=True)
class PaModel:
    """`inside` covers the inputs that were captured, and `beyond` those past their peak."""

    inside: Compensator
    beyond: Overdrive | None = None

    def apply(self, u: Complex) -> Complex:
        y = self.inside.apply(u)
        return y if self.beyond is None else y + self.beyond.extra(u)

    @property
    def peak(self) -> float:
        """The largest input that was captured."""
        return self.beyond.start if self.beyond else np.inf

    def ceiling(self, peak: float | None) -> float | None:
        """The largest input that is worth playing, within the user's `peak`."""
        return peak if self.beyond is None else min(self.beyond.ceiling, peak or np.inf)


@dataclass(frozen=True, eq=False)
class Evidence:
    """A model's own terms on its record, and what it leaves of that record's output, noise included."""

    regression: Regression
    residual: Complex


@dataclass(frozen=True, eq=False)
class PaFit:
    """`evidence` is of each model that went into the result, the result's own last.

    `held_out_error` is the model's, as a share of the signal's power, on stretches that did not set its weights.
    """

    model: PaModel
    held_out_error: float
    evidence: tuple[Evidence, ...]

    def scaled(self, factor: float) -> "PaFit":
        """For an output that is this many times as large."""
        if factor == 1:
            return self
        inside, beyond, linear = self.model.inside, self.model.beyond, (Term((), "x"), PARTS[0])
        values = {linear: 0.0} | {(term, part): factor * value for term, part, value in inside.coefficients}
        values[linear] += factor - 1
        inside = replace(
            inside, branches=tuple({DIRECT.name: DIRECT, **{b.name: b for b in inside.branches}}.values())
        )
        inside = inside.with_coefficients(
            [Coefficient(term, part, value) for (term, part), value in values.items()]
        )
        beyond = beyond and replace(beyond, gain=(factor * beyond.gain[0], factor * beyond.gain[1]))
        evidence = tuple(replace(each, residual=factor * each.residual) for each in self.evidence)
        return PaFit(PaModel(inside, beyond), self.held_out_error, evidence)


def _with_terms(model: Compensator, keep: Callable[[Term], bool]) -> Compensator:
    return model.with_coefficients([each for each in model.coefficients if keep(each.term)])


def lasting(model: Compensator) -> Compensator:
    """Without the way in which the amplifier settled when the capture began."""
    return _with_terms(model, lambda term: all(factor.kind != "start" for factor in term.feature))


def gain_wander(record: Pair, error: Complex) -> float:
    """The power of the part of `error` that is a slowly changing gain, less what white noise would put there."""
    count = len(record.rows) // _WANDER_BLOCK * _WANDER_BLOCK
    if not count:
        return 0.0
    x, e = (each[record.rows][:count].reshape(-1, _WANDER_BLOCK) for each in (record.x, error))
    power, along = np.maximum(np.sum(np.abs(x) ** 2, 1), 1e-300), np.sum(x.conj() * e, 1)
    along -= power * along.sum() / power.sum()
    return float(np.sum(np.abs(along) ** 2 / power) / count - noise_floor(e.ravel()) / _WANDER_BLOCK)


def _slow_memory_is_real(record: Pair, model: Compensator, residual: Complex) -> bool:
    """A receiver's gain and phase wander too, and enough slow terms fit some of any wander. Real ones fit most."""
    slow = _with_terms(model, lambda term: term.is_slow).correction(record.x)
    return gain_wander(record, slow) > _CLEARLY_SLOW * gain_wander(record, residual)


def _mean_model(ladder: Ladder, pool: Pool, levels: Levels, samples: int) -> Compensator:
    """The mean of models of several sizes, in which their separate guesses cancel."""
    models = [ladder.rung(round(share * (ladder.size - 1))) for share in np.linspace(0.4, 1, 7)]
    least = models[-1].residual or 0
    unexplained = least - (1 - NOISE_AT_MOST) * ladder.held_out
    allowed = least + _COMPARABLE * unexplained + _NOISE_SAMPLES * ladder.held_out / samples
    good = [each for each in models if (each.residual or 0) <= max(allowed, least)]
    values: defaultdict[tuple[Term, Part], float] = defaultdict(float)
    for model in good:
        for term, part, value in model.coefficients:
            values[term, part] += value / len(good)
    coefficients = [Coefficient(*key, value) for key, value in values.items()]
    return Compensator((), pool.branches, levels).with_coefficients(coefficients)


def _through_peaks(model: Compensator, record: Pair) -> Compensator:
    """With the top of its curve bent through the highest samples, if it clearly misses them.

    They are too few to earn a term in the selection, yet the curve past the capture is continued from them.
    """
    levels, rows = model.levels, np.concatenate(record.stretches)
    column = levels.full_scale * Evaluator(record.x / levels.full_scale, levels.limit).term(_TOP)[rows]
    residual, top = record.residual(model.apply(record.x))[rows], column != 0
    if not top.any():
        return model
    weight = np.vdot(column, residual) / energy(column)
    left = np.abs(residual - weight * column) ** 2
    if abs(weight) ** 2 * energy(column) <= _CLEAR * max(left.mean(), left[top].mean()):
        return model
    bend = (Coefficient(_TOP, "re", float(weight.real)), Coefficient(_TOP, "im", float(weight.imag)))
    branches = tuple({DIRECT.name: DIRECT, **{each.name: each for each in model.branches}}.values())
    return replace(model, branches=branches).with_coefficients([*model.coefficients, *bend])


def _whitening(record: Pair, residual: Complex, bands: Bands) -> Emphasis | None:
    """Weights that level the residual's spectrum, if it is far from level. They make the fit a generalized one.

    Slow memory leaves an error inside the band that no model removes. A plain fit would trade the far smaller
    error in the adjacent channels for a little of that.
    """
    frequency, density = power_spectrum(residual, int(min(8 / bands.main, 1024)), record.stretches)
    beside = ~bands.wanted(frequency) & ~bands.far(frequency)
    if not beside.any() or density[bands.wanted(frequency)].mean() < _COLOURED * np.median(density[beside]):
        return None
    floor = max(float(np.median(density[beside])), density.max() / _STEEPEST)
    weights = np.sqrt(floor / np.maximum(density, floor))
    return lambda at: np.interp(at, frequency, weights, period=1)


def _within_passband(record: Pair, emphasis: Emphasis | None, frequency: Real) -> Real:
    return record.passes(frequency) * (emphasis(frequency) if emphasis else 1)


def _fitted(
    record: Pair, pool: Pool, levels: Levels, price: float, emphasis: Emphasis | None = None
) -> tuple[Compensator, Ladder, Evidence]:
    if record.seen != WHOLE:
        emphasis = partial(_within_passband, record, emphasis)
    regression = Regression(pool, levels, record.x, record.stretches, emphasis=emphasis)
    ladder = greedy_ladder(regression, record.y, Prices(pool, _TARIFF), price, noisy=True, thorough=True)
    model = _mean_model(ladder, pool, levels, record.count)
    own = replace(regression, pool=replace(pool, terms=model.terms or pool.terms[:1]))
    model = _through_peaks(model, record)
    return model, ladder, Evidence(own, record.residual(model.apply(record.x)))


def _held_out(ladder: Ladder, evidence: Evidence) -> float:
    """Without the fit's weights, which only ever make it smaller."""
    x, rows = evidence.regression.x, evidence.regression.rows
    own = sum(energy(evidence.residual[each]) for each in rows) / sum(energy(x[each]) for each in rows)
    return max(ladder.held_out, own) if evidence.regression.emphasis else ladder.held_out


def unexcited(x: Complex) -> Real:
    """For each bin of x's transform: near 1 where x has no power, and near 0 where it has."""
    power = np.abs(np.fft.fft(x * signal.windows.hann(len(x)))) ** 2
    power = np.maximum(ndimage.uniform_filter1d(power, max(len(x) // 256, 8), mode="wrap"), 0)
    return 1 / (1 + power / (_EMPTY * power.mean()))


def fit_amplifier(record: Pair, wanted: Complex, bands: Bands) -> PaFit:
    """The compensator's own form, fitted from the amplifier's input to its output.

    A clean input has no power outside its band, so a capture cannot show how the amplifier answers there. A large
    model may then do anything there, and its inverse is worthless, while a small one has no terms to spare for
    that. So the small model is kept unless held-out samples show that a larger one is better. For the larger one,
    the record first gets the out-of-band input that a predistorter would add, with the small model's response.
    """
    log.info("modelling the amplifier")
    x, pool = record.x[record.rows], amplifier_pool(1 / bands.main)
    levels = choose_levels(x, [record.y[record.rows]], None)
    levels = replace(levels, limit=float(np.abs(x).max()) / levels.full_scale)
    first, ladder, evidence = _fitted(record, pool, levels, _SMALL_PRICE)
    emphasis, slow = _whitening(record, evidence.residual, bands), any(term.is_slow for term in first.terms)
    if wandering := slow and not _slow_memory_is_real(record, first, evidence.residual):
        pool = replace(pool, terms=tuple(term for term in pool.terms if not term.is_slow))
    if emphasis or (wandering and ladder.price < _FINISHED * _SMALL_PRICE):
        first, ladder, evidence = _fitted(record, pool, levels, _SMALL_PRICE, emphasis)
    small = PaModel(lasting(first), fit_overdrive(lasting(first).apply, x, 1 / bands.main))
    if ladder.price < _FINISHED * _SMALL_PRICE:
        return PaFit(small, _held_out(ladder, evidence), (evidence,))

    mask, answer = unexcited(record.x), small.apply(record.x)
    record = replace(
        record, y=record.y if record.seen == WHOLE else answer + record.residual(answer), seen=WHOLE
    )

    def outside(error: Complex) -> Complex:
        return np.fft.ifft(np.fft.fft(error) * mask)

    if energy(outside(wanted - record.y)) > energy(outside(record.x)):
        moved = record.x + outside(wanted - answer)
        record = replace(record, x=moved, y=record.y + small.inside.apply(moved) - answer)
    large, ladder, last = _fitted(record, pool, levels, _PRICE, emphasis)
    return PaFit(replace(small, inside=lasting(large)), _held_out(ladder, last), (evidence, last))
