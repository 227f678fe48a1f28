"""Characterizing a named simulated amplifier as a bench would: from noisy captures."""

import numpy as np

from vldpd.inputs.receiver import Arrays
from vldpd.model.amplifiers.behavioural import AmplifierName, amplifier
from vldpd.model.amplifiers.receiver import Receiver
from vldpd.model.analysis.metrics import Score, score
from vldpd.model.arrays import Complex
from vldpd.model.captures import condition
from vldpd.model.fitting.inverse import Plant
from vldpd.model.fitting.pairs import inner
from vldpd.model.plan import Plan
from vldpd.model.remarks import Remarks
from vldpd.model.signals.stimulus import OFDM_RATE_HZ, OFDM_SHARE, Stimulus, ofdm
from vldpd.records.settings import Settings


def _signal(stimulus: Stimulus, sequence: int = 0) -> Complex:
    """A signal that fills the Nyquist band has no adjacent channels, so `ofdm` takes its place."""
    if stimulus.occupied_fraction < 1:
        return stimulus.generate(sequence)
    return ofdm(stimulus.samples, stimulus.seed + (sequence << 32), stimulus.drive)


def _with_signal_band(settings: Settings) -> Settings:
    stimulus = settings.stimulus
    rate = settings.amplifier.sample_rate or OFDM_RATE_HZ
    share = stimulus.occupied_fraction if stimulus.occupied_fraction < 1 else OFDM_SHARE
    settings = settings.updated(sample_rate=rate, bandwidth=settings.amplifier.bandwidth or share * rate)
    settings.amplifier.bands()
    return settings


def simulated_bench(name: AmplifierName, settings: Settings) -> tuple[Plant, Complex, Settings]:
    """A live plant, whose captures each have a new delay and phase, with its stimulus and its settings."""
    x, snr_db = _signal(settings.stimulus), settings.bench.snr_db
    random, model = np.random.default_rng(settings.stimulus.seed), amplifier(name)

    def plant(u: Complex) -> Complex:
        delay, phase, seed = random.uniform(0, len(u)), random.uniform(0, 360), int(random.integers(1 << 32))
        return Receiver(snr_db=snr_db, delay=delay, phase_degrees=phase, seed=seed)(model(u))

    return plant, x, _with_signal_band(settings).updated(amplifier=None, snr_db=None)


def bench_capture(name: AmplifierName, settings: Settings, remarks: Remarks) -> tuple[Settings, list[Arrays]]:
    """The settings gain the signal's sample rate and bandwidth."""
    settings, stimulus, snr_db = _with_signal_band(settings), settings.stimulus, settings.bench.snr_db
    x = _signal(stimulus)
    remarks.note(f"simulated the capture: the amplifier {name!r}, with noise {snr_db:g} dB down")
    y = Receiver(snr_db=snr_db, seed=stimulus.seed)(amplifier(name)(x))
    return settings, [(x, y)]


def true_score(name: AmplifierName, settings: Settings, plan: Plan) -> Score:
    """Through the amplifier itself, without noise, on other data of the same peak and nearly the same power."""
    level, given = np.std(_signal(settings.stimulus)), settings.amplifier
    x = min((_signal(settings.stimulus, k) for k in range(1, 9)), key=lambda x: abs(np.std(x) - level))
    played = plan.apply(x)
    taken = condition(
        x, amplifier(name)(played), sample_rate=given.sample_rate, bandwidth=given.bandwidth, linearized=True
    )
    rows = inner(0, len(taken.pa_input))
    y = taken.pa_output[rows] / taken.gain
    return score(taken.pa_input[rows], played[taken.start :][rows], y, given.bands())
