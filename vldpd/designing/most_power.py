"""The highest mean output power at which a core within the budget meets an EVM and an ACLR target."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from vldpd.designing.ladder import fit_ladder
from vldpd.designing.largest import largest_design
from vldpd.designing.scoring import outcome
from vldpd.designing.shortfall import check_specification, is_unseen, with_shortfall
from vldpd.inputs.drive import HIGHEST_SEARCHED_DB, POWER_MARGIN_DB
from vldpd.inputs.reduction import find_reduction, narrowness_fault
from vldpd.model.analysis.metrics import decibels, energy, score
from vldpd.model.arrays import Complex, loudest
from vldpd.model.errors import InputError, VldpdWarning
from vldpd.model.fitting.inverse import Plant, linear_gain, true_inverse
from vldpd.model.fitting.pairs import inner
from vldpd.model.quantizer.peak_cancellation import reduced
from vldpd.model.remarks import log
from vldpd.records.characterization import Characterization
from vldpd.records.design import DesignRecord, PowerSearch
from vldpd.records.settings import Settings

_DRIVES_DB, _FINEST_DB = (-30.0, HIGHEST_SEARCHED_DB), 0.1
_PAPRS_DB = (4.0, 12.0)
_EVM_MARGIN_DB = 0.2  # that the reduction leaves to the predistorter
_BUILDS, _FIRST_STEP_DB = 5, 0.4
_SUPPORTED = 1.1  # times a capture's peak: the most that a core may play, if its power is to be claimed
_SAMPLES, _CALLS = 1 << 14, 10


def _highest(
    passes: Callable[[float], bool], low: float, high: float, finest: float = _FINEST_DB
) -> float | None:
    """By bisection."""
    found = None
    while high - low > finest:
        middle = (low + high) / 2
        low, high, found = (middle, high, middle) if passes(middle) else (low, middle, found)
    return found


class _Search:
    """Drives and powers are in dB over those of the stimulus without DPD, which `pa` was characterized for."""

    def __init__(self, pa: Characterization, settings: Settings) -> None:
        self._pa, self._settings, self._bands = pa, settings, settings.amplifier.bands()
        self._ceiling = pa.model.ceiling(settings.amplifier.peak) if pa.model else settings.amplifier.peak
        self._supported = _SUPPORTED * pa.model.peak if pa.model else math.inf
        self._respond: Plant = pa.model.apply if pa.model else pa.plant or np.copy
        # A plant is always called with the stimulus's length.
        self._x = pa.trial.x if pa.plant else loudest(pa.trial.x, _SAMPLES)

    def _allowed(self, x: Complex, played: Complex) -> bool:
        """Whether the capture vouches for this drive, and any stated limit on the mean power allows it."""
        limit_db = self._settings.live.power_limit_db
        within = limit_db is None or decibels(energy(played), energy(x)) <= limit_db - POWER_MARGIN_DB
        return within and np.abs(played).max() <= self._supported

    def _passes(self, x: Complex, played: Complex, gain: complex | None) -> bool:
        y, rows = self._respond(played), inner(0, len(played))
        y = y / (gain or linear_gain(x[rows], y[rows]) or 1)
        figures = score(x[rows], played[rows], y[rows], self._bands)
        return self._settings.specification.margin_db(figures) >= 0 and self._allowed(x, played)

    def bare_db(self) -> float | None:
        x = self._x
        drive_db = _highest(lambda db: self._passes(x, x * 10 ** (db / 20), None), *_DRIVES_DB)
        if drive_db is None:
            return None
        return decibels(energy(self._respond(x * 10 ** (drive_db / 20))), energy(x))

    def lowest_papr_db(self) -> float | None:
        """At which the reduction alone still leaves some of the EVM target. None if it then cuts no peak."""
        x, settings = self._pa.trial.x, self._settings

        def passes(lowered_db: float) -> bool:
            levels = replace(
                self._pa.levels, reduction=find_reduction(x, settings.updated(papr_db=-lowered_db))
            )
            linear = replace(self._pa, plant=np.copy, uncertainty=None, levels=levels)
            figures = outcome(linear, settings, linear.reduced_trial).cautious
            return settings.specification.margin_db(figures) >= _EVM_MARGIN_DB

        found = _highest(passes, -_PAPRS_DB[1], -_PAPRS_DB[0], _FINEST_DB / 2)
        own_db = decibels(float(np.abs(x).max()) ** 2, energy(x) / len(x))
        return None if found is None or -found > own_db else round(-found, 2)

    def _ideal_drive_db(self, settings: Settings) -> float | None:
        """With a perfect predistorter, and without the reduction's own error."""
        x = reduced(self._x, find_reduction(self._pa.trial.x, settings))

        def passes(drive_db: float) -> bool:
            gain, ceiling = 10 ** (drive_db / 20), min(self._ceiling or math.inf, self._supported)
            inverse = true_inverse(
                self._respond, gain * x, ceiling if ceiling < math.inf else None, calls=_CALLS
            )
            return self._passes(x, inverse.ideal, gain)

        return _highest(passes, *_DRIVES_DB)

    def best(self, papr_db: float | None) -> DesignRecord | None:
        """From the ideal drive, steps that double until a core passes, and then halve."""
        assert self._pa.again is not None
        again, settings = self._pa.again, self._settings.updated(papr_db=papr_db)

        @cache
        def built(drive_db: float) -> DesignRecord:
            log.info(
                f"trying a drive of {drive_db:+.2f} dB" + (f" at a PAPR of {papr_db:g} dB" if papr_db else "")
            )
            driven = settings.updated(drive_db=drive_db)
            pa = again(driven)
            return largest_design(pa, driven, fit_ladder(pa, driven))

        def passes(drive_db: float) -> bool:
            design = built(drive_db)
            x, margin_db = design.pa.trial.x, settings.specification.margin_db(design.fixed.cautious)
            return margin_db >= 0 and self._allowed(x, design.plan.apply(x))

        if (failed := self._ideal_drive_db(settings)) is None:
            return None
        failed, passed, step = failed + 2 * _FINEST_DB, None, _FIRST_STEP_DB
        for _ in range(_BUILDS):
            drive_db = round(failed - step if passed is None else (passed + failed) / 2, 2)
            passed, failed = (drive_db, failed) if passes(drive_db) else (passed, drive_db)
            if passed is not None and failed - passed < 3 * _FINEST_DB:
                break
            step *= 2
        return None if passed is None else built(passed)


def _power_db(design: DesignRecord | None) -> float | None:
    if design is None:
        return None
    return round(design.settings.amplifier.drive_db + design.fixed.score.power_change_db, 2)


def most_power_design(pa: Characterization, settings: Settings) -> DesignRecord:
    """If nothing passes, the design for `pa` as it is says why. So does one that cannot be driven otherwise."""
    wanted = settings.specification
    if wanted.evm_db is None or wanted.aclr_db is None:
        raise InputError("the most power needs both targets; give --evm and --aclr, or evm_db and aclr_db")
    check_specification(pa, settings)
    alone = both = None
    pa.remarks.warn(too_narrow := narrowness_fault(pa.trial.x, settings))
    if pa.again and not is_unseen(pa, settings):
        with warnings.catch_warnings(action="ignore", category=VldpdWarning):
            plain = settings.updated(papr_db=None, drive_db=None)
            search = _Search(pa if plain == settings else pa.again(plain), plain)
            alone, papr_db = search.best(None), None if too_narrow else search.lowest_papr_db()
            both = search.best(papr_db) if papr_db else None
    found = [each for each in (alone, both) if each]
    if not found:
        return with_shortfall(largest_design(pa, settings, fit_ladder(pa, settings)))
    best = max(found, key=lambda each: _power_db(each) or 0)
    for text in best.pa.remarks.warnings:
        warnings.warn(text, VldpdWarning, stacklevel=2)
    bare_db = search.bare_db()
    return replace(best, power=PowerSearch(_power_db(both), _power_db(alone), bare_db and round(bare_db, 2)))
