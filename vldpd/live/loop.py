"""The live loop: a design from one capture, `refine` for as long as it gains, and a measurement of the result."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from vldpd.designing.build import build_design
from vldpd.designing.measured import against_targets, as_measured, is_mostly_noise, may_pass, stated, unlearnt
from vldpd.designing.refine import NO_BETTER
from vldpd.designing.replay import refined, with_capture
from vldpd.designing.rounds import BenchRound
from vldpd.inputs.carrier import with_carrier
from vldpd.inputs.drive import POWER_MARGIN_DB, LimitedPlant
from vldpd.inputs.from_capture import characterize_captures
from vldpd.inputs.from_plant import characterize_plant
from vldpd.instruments.connection import Instruments
from vldpd.live.journal import Journal
from vldpd.live.session import Session
from vldpd.model.analysis.metrics import Score, decibels, energy
from vldpd.model.arrays import Complex, Matrix, as_waveform
from vldpd.model.errors import InputError, VldpdError, VldpdWarning
from vldpd.model.fitting.inverse import Plant
from vldpd.model.fitting.pairs import split
from vldpd.model.remarks import Remarks, log
from vldpd.records.characterization import Characterization
from vldpd.records.design import DesignRecord
from vldpd.records.history import History, PastRound
from vldpd.records.settings import Settings

_MOST_CAPTURES = 16  # unless `captures` is given: by then one more capture adds under 0.3 dB to the PA model
_MOST_REPEATS = 5  # of the last core
_MOST_AVERAGED = 4  # captures in one round, for 6 dB less noise
_MEASURABLE_DB = 0.3  # of a gain between two captures: about twice what their noise changes a figure by
_PREDICTABLE_DB = 1.0  # of a gain in the PA model's figures, which are seldom closer to the truth than that
_BACK_OFFS = 4
_WORTH_A_CAPTURE_DB = 0.5  # of room under the limits


def _with_instruments(plant: Plant, x: Complex, settings: Settings) -> Settings:
    if not isinstance(plant, Instruments):
        return settings
    found = plant.settings(x)
    given = {key: value for key, value in settings.values(found).items() if value is not None}
    if not math.isclose(given.get("sample_rate", rate := found["sample_rate"]), rate, rel_tol=1e-6):
        raise InputError(
            f"the stimulus's sample rate is {given['sample_rate']:g} Hz, and the lab file's {rate:g}; give one rate"
        )
    return settings.updated(**found | given)


def _check_most_power(settings: Settings) -> None:
    wanted = settings.specification
    if wanted.most_power and settings.amplifier.peak is None and settings.live.power_limit_db is None:
        raise InputError(
            "the most power of a live plant needs a stated limit; give power_limit_db, the most mean power over "
            "the stimulus's, and peak, the largest magnitude"
        )


def _mean_db(figures: Score) -> float:
    return (figures.evm_db + (figures.evm_db if figures.aclr_db is None else figures.aclr_db)) / 2


def _gains(design: DesignRecord, better: DesignRecord) -> bool:
    """Whether another round is worth its time. Which core stays is for `refine` alone to say."""
    cores = design.history.measured
    if better.plan.digest in {each.plan_digest for each in cores}:
        return False
    before, after = cores[max(len(cores) - 2, 0)].figures.score, cores[-1].figures.score
    return (
        _mean_db(before) - _mean_db(after) > _MEASURABLE_DB
        or _mean_db(design.fixed.score) - _mean_db(better.fixed.score) > _PREDICTABLE_DB
    )


class _Loop:
    def __init__(
        self, plant: LimitedPlant, x: Complex, settings: Settings, journal: Journal, simulated: bool
    ) -> None:
        self._plant, self._x, self._journal, self._simulated = plant, x, journal, simulated
        _check_most_power(settings)
        self._session = Session(plant, x, journal, settings.live.captures or _MOST_CAPTURES)
        # The limits become the design's own, so that its core has a limiter, and no later drive moves them.
        self._room_db = max(round(decibels(plant.limit.power, energy(x) / len(x)), 6), 0)
        self._settings = settings.updated(peak=plant.limit.peak, power_limit_db=self._room_db)

    def _excess_db(self, design: DesignRecord) -> float:
        return self._plant.limit.excess_db(design.plan.apply(self._x, loop=True))

    def _with_gain_as_drive(self, own: float) -> Settings:
        """Only the first capture's scale is trusted, so a wanted gain becomes a drive over that capture's `own`."""
        settings, wanted = self._settings, self._settings.amplifier
        asked_db = wanted.drive_db + 20 * math.log10((wanted.gain or own) / own)
        if asked_db > self._room_db + POWER_MARGIN_DB and not settings.specification.most_power:
            raise InputError(
                f"the wanted gain and drive_db need {asked_db:.1f} dB more drive, and the limit is "
                f"{self._room_db:.1f}; the plant's own gain is {own:.4g}; lower them, or raise power_limit_db"
            )
        if wanted.gain is None:
            return settings
        self._session.remarks.note(
            f"took the wanted gain as {asked_db:+.2f} dB of drive over the first capture's"
        )
        return settings.updated(gain=None, gain_degrees=None, drive_db=round(asked_db, 3))

    def _first_captures(self) -> list[tuple[Matrix, Matrix]]:
        """For the most power, a second one shows the amplifier as far up as the limits go."""
        x, settings, session = self._x, self._settings, self._session
        answer, gain = session.bare(x, settings)
        self._journal.write_settings(settings, self._simulated)
        settings = self._settings = self._with_gain_as_drive(abs(gain))
        raised_db = min(self._room_db, 20 * math.log10(self._plant.limit.peak / np.abs(x).max())) - 1e-3
        if not (
            settings.specification.most_power and raised_db > _WORTH_A_CAPTURE_DB and session.remaining > 3
        ):
            return [(x, answer)]
        harder = x * 10 ** (raised_db / 20)
        return [(x, answer), (harder, session.bare(harder, settings)[0])]

    def _first_design(self) -> DesignRecord:
        """Its drive is lowered if it must be, to keep its mean power within the limit."""
        captures, settings = self._first_captures(), self._settings
        for _ in range(_BACK_OFFS):
            self._journal.write_settings(settings, self._simulated)
            settings, pa = characterize_captures(captures, settings)
            design = build_design(pa, settings)
            if (
                over_db := self._excess_db(design) + POWER_MARGIN_DB
            ) <= 0 or settings.specification.most_power:
                break
            settings = settings.updated(drive_db=round(settings.amplifier.drive_db - over_db - 0.02, 2))
        if self._excess_db(design) > 0:
            raise InputError(
                f"every core tried would pass the limit of {self._room_db:.1f} dB more mean drive; the amplifier "
                "is deep in saturation, so lower the stimulus's power"
            )
        lowered_db = self._settings.amplifier.drive_db - design.settings.amplifier.drive_db
        if lowered_db > 0 and not settings.specification.most_power:
            self._session.remarks.warn(
                f"lowered the output power by {lowered_db:.2f} dB, since the core would else pass the limit of "
                f"{self._room_db:.1f} dB more mean drive; power_limit_db raises that"
            )
        return replace(design, history=History(tuple(captures), simulated=self._simulated))

    def _list(self, past: PastRound) -> None:
        self._journal.accept_round(past)
        self._journal.write_settings(past.settings, self._simulated)

    def _captured(self, design: DesignRecord) -> tuple[DesignRecord, BenchRound] | None:
        """The design with one more capture in its history, if the calls last."""
        if not (found := self._session.play(design, self._x)):
            return None
        self._list(found[0])
        design = with_capture(design, *found)
        figures = design.history.measured[-1].figures
        aclr = f", ACLR {stated(figures, 'aclr_db')} dB" * (figures.score.aclr_db is not None)
        if figures.captures > 1:
            log.info(f"without the receiver's noise: EVM {stated(figures, 'evm_db')} dB{aclr}")
        return design, found[1]

    def _kept_for_measuring(self, noisy: bool) -> int:
        """Calls. A third pays where the figures lie under the noise, if it still leaves several for the rounds."""
        return 3 if noisy and (self._settings.live.captures or _MOST_CAPTURES) >= 6 else 2

    def _improved(self, design: DesignRecord) -> DesignRecord:
        """With `captures` given, a round that gains nothing is forgiven once, since its capture still teaches."""
        session, wanted = self._session, self._settings.specification
        patience = 2 if self._settings.live.captures else 1
        while patience:
            if found := self._captured(design):
                design, taken = found
            elif not (session.is_exact and unlearnt(design.history)):
                break
            figures = design.history.measured[-1].figures
            noisy = is_mostly_noise(taken) and not session.is_exact
            if (spare := session.remaining - self._kept_for_measuring(noisy)) < 0:
                break
            if wanted and against_targets(figures, wanted)[0]:
                break
            if found and wanted and figures.captures == 1 and may_pass(figures, wanted):
                continue  # a second capture takes the noise out, and tells
            if noisy and spare and unlearnt(design.history) < _MOST_AVERAGED:
                continue  # one round on their mean gains more than several small steps, each of which may be refused
            self._list(replace(design.history.rounds[-1], learnt=True))
            better = refined(design, taken, {})
            if self._excess_db(better) > 0:
                self._list(design.history.rounds[-1])
                session.remarks.warn(
                    "a better core would pass the limit on the mean drive; raise power_limit_db, or lower drive_db"
                )
                break
            patience -= not _gains(design, better)
            design = better
        return design

    def _measured(self, design: DesignRecord) -> DesignRecord:
        for _ in range(_MOST_REPEATS):
            own = [
                each.figures
                for each in design.history.measured[-1:]
                if each.plan_digest == design.plan.digest
            ]
            if own and (own[0].precise or own[0].captures >= _MOST_REPEATS):
                break
            if not (found := self._captured(design)):
                break
            design = found[0]
        return design

    def run(self) -> DesignRecord:
        session = self._session
        with warnings.catch_warnings(
            action="ignore", category=VldpdWarning
        ):  # most are of cores that are replaced
            first = self._first_design()
            design = self._measured(self._improved(first))
        history = replace(design.history, simulated=self._simulated or session.is_exact)
        design = as_measured(replace(design, history=history, power=design.power or first.power))
        remarks = Remarks([*design.pa.remarks.notes, *session.remarks.notes])
        if isinstance(self._plant.inner, Instruments):
            remarks.note(self._plant.inner.level)
        # That the last round gained nothing is how a run should end.
        own = (each for each in design.pa.remarks.warnings if each != NO_BETTER)
        remarks.warn(*session.remarks.warnings, *own, design.shortfall)
        if not design.fixed.measured:
            remarks.warn(
                "no capture was left to measure the core, so its figures are predictions; allow more"
            )
        return replace(design, pa=replace(design.pa, remarks=remarks))


@contextmanager
def _storing(store: Path | None) -> Iterator[Journal]:
    """Whatever stops the run also tells where its captures are."""
    journal = Journal(store)
    try:
        yield journal
    except BaseException as error:
        if not (where := journal.whereabouts):
            journal.finish()
        elif isinstance(error, VldpdError):
            raise type(error)(f"{error}; {where}") from None
        else:
            error.add_note(where)
        raise
    journal.finish()


def _live_design(
    plant: Plant, stimulus: ArrayLike, settings: Settings, store: Path | None, simulated: bool = False
) -> DesignRecord | tuple[LimitedPlant, Settings]:
    """The design, unless the plant turns out to be a model. What can be refused is, before the first call."""
    x = as_waveform(stimulus, "the stimulus")
    split(x)
    settings = with_carrier(_with_instruments(plant, x, settings), x, "the stimulus")
    limited = LimitedPlant(plant, x, settings)
    with _storing(store) as journal:
        try:
            live = limited.is_live
        except BaseException:
            for each in limited.first_captures:
                journal.store_bare(*each)
            raise
        return _Loop(limited, x, settings, journal, simulated).run() if live else (limited, settings)


def design_on_plant(
    plant: Plant, stimulus: ArrayLike, settings: Settings, store: Path | None, *, simulated: bool = False
) -> DesignRecord:
    """By the live loop, or by calling a model freely."""
    if isinstance(found := _live_design(plant, stimulus, settings, store, simulated), DesignRecord):
        return found
    model, settings = found
    return build_design(characterize_plant(model, stimulus, settings), settings)


def characterize_any_plant(
    plant: Plant, stimulus: Complex, settings: Settings
) -> tuple[Settings, Characterization]:
    """A live plant is known by the PA model that a whole live run leaves."""
    if isinstance(found := _live_design(plant, stimulus, settings, None), DesignRecord):
        return found.settings, found.pa
    model, settings = found
    return settings, characterize_plant(model, stimulus, settings)
