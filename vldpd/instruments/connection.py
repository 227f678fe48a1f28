"""Instruments as a plant, at one fixed level and with RF on only while they capture."""

import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import sleep
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from vldpd.instruments.ad936x import Ad936x
from vldpd.instruments.driver import Driver
from vldpd.instruments.lab import Lab, load_lab
from vldpd.instruments.scpi import ScpiPair
from vldpd.model.arrays import Complex, as_waveform
from vldpd.model.errors import InputError
from vldpd.model.files import PathLike

_FEWEST_SAMPLES = 256
_ROUNDING = 1 + 1e-9


def _mean_power(x: Complex) -> float:
    return float(np.mean(np.abs(x) ** 2))


@contextmanager
def _ending_as_interrupt() -> Iterator[None]:
    """A request to end the process, or a closed terminal, acts as Ctrl-C does, so that RF is switched off."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    main = threading.current_thread() is threading.main_thread()
    taken = [each for each in numbers if main and signal.getsignal(each) == signal.SIG_DFL]
    for each in taken:
        signal.signal(each, signal.default_int_handler)
    try:
        yield
    finally:
        for each in taken:
            signal.signal(each, signal.SIG_DFL)


class Instruments:
    """A plant: each call loops a waveform, switches RF on, captures, and switches RF off.

    The first waveform is the stimulus. It gets the lab file's power, and later ones get the same gain.
    """

    def __init__(self, lab: Lab, driver: Driver) -> None:
        self._lab, self._driver, self._closed = lab, driver, False
        self._stimulus: Complex | None = None

    @property
    def level(self) -> str:
        """How the source is set, in words."""
        return self._driver.level

    def settings(self, stimulus: Complex) -> dict[str, float]:
        """Those of a design that follow from the instruments. With this `full_scale` the core's words are the DAC's."""
        rate, width = self._driver.feedback_rate, self._driver.feedback_bandwidth
        found = {"sample_rate": self._lab.sample_rate, "full_scale": self.most_drive(stimulus)[0]}
        found |= {"feedback_rate": rate} if rate != self._lab.sample_rate else {}
        return found | ({"feedback_bandwidth": width} if width and width < self._lab.sample_rate else {})

    def most_drive(self, stimulus: Complex) -> tuple[float, float]:
        """The largest magnitude and mean power that will be played. The first `stimulus` given sets both."""
        x = self._stimulus = stimulus.copy() if self._stimulus is None else self._stimulus
        return (
            float(np.abs(x).max()) * 10 ** (self._lab.headroom_db / 20),
            _mean_power(x) * 10 ** (self._lab.power_room_db / 10),
        )

    def __call__(self, samples: ArrayLike) -> Complex:
        if self._closed:
            raise InputError("the instruments are closed; call the plant inside `with vldpd.connect(...)`")
        u, lab, driver = as_waveform(samples, "the waveform"), self._lab, self._driver
        if len(u) < _FEWEST_SAMPLES or not u.any():
            raise InputError(
                f"the waveform is silent or short; give at least {_FEWEST_SAMPLES} samples of signal"
            )
        full_scale, most_power = self.most_drive(u)
        assert self._stimulus is not None
        if (peak := float(np.abs(u).max())) > _ROUNDING * full_scale:
            raise InputError(
                f"the waveform's peak is {20 * math.log10(peak / full_scale):.2f} dB over the DAC's full scale, "
                "so it was not played; raise headroom_db in the lab file"
            )
        if _mean_power(u) > _ROUNDING * most_power:
            raise InputError(
                f"the waveform's mean power is {10 * math.log10(_mean_power(u) / most_power):.2f} dB over the most "
                "that the lab file allows, so it was not played; scale it like the first waveform"
            )
        scale = 1 / (_ROUNDING**2 * full_scale)
        with _ending_as_interrupt():
            try:
                driver.load(scale * u, scale * math.sqrt(_mean_power(self._stimulus)))
                driver.rf_on()
                sleep(lab.settle_s)
                return driver.capture(
                    math.ceil(lab.periods * len(u) * (driver.feedback_rate / lab.sample_rate))
                )
            finally:
                self._switch_off()

    def _switch_off(self) -> None:
        try:
            try:
                self._driver.rf_off()
            except KeyboardInterrupt:
                self._driver.rf_off()
                raise
        except InputError as error:
            raise InputError(f"RF MAY STILL BE ON, so switch it off by hand: {error}") from None

    def close(self) -> None:
        """RF is off between calls already."""
        if not self._closed:
            self._closed = True
            self._driver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def connect(lab_file: PathLike) -> Instruments:
    """Open the instruments that a lab file names, and no others, as a plant for `design`. See docs/guide-live.md."""
    lab = load_lab(Path(lab_file))
    if lab.radio:
        return Instruments(lab, Ad936x(lab, lab.radio))
    assert lab.generator is not None and lab.analyser is not None
    return Instruments(lab, ScpiPair(lab, lab.generator, lab.analyser))
