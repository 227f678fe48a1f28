"""Simulated amplifiers whose truth is known, each with its signals. OpenDPD's need the extra `arena`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, get_args

import numpy as np
from reference import Reading, Wave, analyse
from scipy import signal

import vldpd
from vldpd.model.amplifiers.behavioural import AmplifierName

# OpenDPD's library, with the rms of the drive
_LIBRARY = {
    "rapp-am-pm": 0.1,
    "rapp-solid-state": 0.1,
    "saleh-twta": 0.11,
    "memory-polynomial": 0.17,
    "generalized-memory": 0.17,
    "gan-trap-thermal": 0.09,
    "doherty-two-path": 0.13,
    "envelope-tracking": 0.08,
}
_COMPRESSED = "compressed"  # the Wiener-Hammerstein amplifier, with the signal's peaks past its saturation
NAMES = (*_LIBRARY, *get_args(AmplifierName), _COMPRESSED)


@dataclass(frozen=True, eq=False)
class Case:
    """`x` is the stimulus of the capture, and `fresh` a longer signal that no design sees."""

    amplifier: Callable[[Wave], Wave]
    x: Wave
    fresh: Wave
    sample_rate: float
    bandwidth: float
    spacing: float
    snr_db: float = 50.0  # of its own receiver
    parts: str = ""

    @property
    def settings(self) -> dict[str, Any]:
        return {"sample_rate": self.sample_rate, "bandwidth": self.bandwidth, "channel_spacing": self.spacing}

    def capture(self, played: Wave, snr_db: float, seed: int) -> Wave:
        y = self.amplifier(played)
        noise = np.random.default_rng(seed).normal(size=(len(y), 2)) @ [1, 1j]
        noisy: Wave = y + noise * np.sqrt(np.mean(np.abs(y) ** 2) / 2) * 10 ** (-snr_db / 20)
        return noisy

    def reading(self, x: Wave, y: Wave, *, whole: bool = False) -> Reading:
        """Unless it is of the `whole` record, without the start, in which the amplifier warms up."""
        rows = slice(None) if whole else slice(len(x) // 8, -256)
        return analyse(x[rows], y[rows], self.bandwidth / self.sample_rate, self.spacing / self.sample_rate)

    def truth(
        self, predistort: Callable[[Wave], Wave], back_off_db: float = 0, *, timed: bool = False
    ) -> Reading:
        """If `timed`, a small delay is taken out too: a capture with a delay of its own cannot show the amplifier's."""
        x = self.fresh * 10 ** (-back_off_db / 20)
        y = self.amplifier(predistort(x))
        if timed:
            turn = 2j * np.pi * np.fft.fftfreq(len(x))
            for _ in range(3):
                slope = np.fft.ifft(np.fft.fft(x) * turn)
                gain, early = np.linalg.lstsq(np.c_[x, slope][256:-256], y[256:-256])[0]
                x = np.fft.ifft(np.fft.fft(x) * np.exp(turn * (early / gain).real))
        return self.reading(x, y)


@cache
def nr_carrier(name: str = "NR-FR1-TM3.1a") -> tuple[Wave, float]:
    """A 20 MHz carrier of one of NR's test models, filtered, with its sample rate."""
    from opendpd.core.waveforms import nr_tm
    from opendpd.schemas.nr_test_model import NrTestModelConfig, NrTmCarrier

    carrier = NrTmCarrier(scs_khz=30, bandwidth_mhz=20)
    config = nr_tm.resolve(NrTestModelConfig(model=name, carriers=[carrier])).config
    taps = signal.firwin(601, 9.6e6, fs=config.sample_rate_hz, window=("kaiser", 8))
    wave = signal.fftconvolve(nr_tm.synthesize_nr_tm(config)[0].astype(complex), taps, "same")
    return wave / wave.std(), config.sample_rate_hz


def case(name: str, seed: int = 0) -> Case:
    if name in _LIBRARY:
        from opendpd.core import virtual_pa

        wave, rate = nr_carrier()
        part = _LIBRARY[name] * wave[2000 + 100_000 * (seed % 6) :]
        return Case(
            lambda u: virtual_pa.simulate(u, rate, name, {})[0],
            part[:32768],
            part[33000:98536],
            rate,
            18.36e6,
            20e6,
        )
    plant = vldpd.amplifier("wiener-hammerstein", 3) if name == _COMPRESSED else vldpd.amplifier(name)
    x, fresh = vldpd.ofdm(16384, 2 * seed + 1), vldpd.ofdm(32768, 2 * seed + 2)
    return Case(plant, x * 0.3 / x.std(), fresh * 0.3 / fresh.std(), 100e6, 18.36e6, 20e6)
