"""An AD936x radio, such as the Pluto, through pyadi-iio, on its first transmitter and receiver."""

import math
from contextlib import ExitStack

import numpy as np

from vldpd.instruments.driver import library, reporting, whole_words
from vldpd.instruments.lab import Lab, RadioSetup
from vldpd.model.arrays import Complex
from vldpd.model.errors import InputError

_LEAST_GAIN_DB, _GAIN_STEP_DB = -89.75, 0.25
_TOP_CODE, _DAC_SHIFT = 2047, 16  # both converters have 12 bits, and the DAC takes the top 12 of 16
_WIDEST_FILTER_HZ = 40e6
_LONGEST_CAPTURE = 1 << 22
_TRACKING_LOOPS = ("quadrature_tracking_en", "rf_dc_offset_tracking_en", "bb_dc_offset_tracking_en")


class Ad936x:
    feedback_bandwidth: float | None = None

    def __init__(self, lab: Lab, setup: RadioSetup) -> None:
        self._name, self._power_dbfs = f"the radio at {setup.address}", setup.power_dbfs
        self._gain_db, self.feedback_rate = _LEAST_GAIN_DB, lab.sample_rate
        self._address, self._timeout_ms = setup.address, math.ceil(1000 * lab.timeout_s)
        self._open()
        try:
            with reporting(self._name, "setting the rate, frequency and gains"):
                self._configure(lab, setup)
        finally:
            self.rf_off()

    @property
    def level(self) -> str:
        return f"the radio's tx_hardwaregain was {self._gain_db:g} dB"

    def _open(self) -> None:
        adi = library("adi")
        with reporting(self._name, "connecting"):
            self._radio = adi.ad9364(self._address)
            self._radio.ctx.set_timeout(self._timeout_ms)
            self._phy = self._radio.ctx.find_device("ad9361-phy")

    def _configure(self, lab: Lab, setup: RadioSetup) -> None:
        radio = self._radio
        radio.tx_hardwaregain_chan0 = _LEAST_GAIN_DB
        radio.disable_dds()
        self._power_down(False)  # the chip calibrates itself when it is tuned, with its oscillator running
        radio.sample_rate = round(lab.sample_rate)
        radio.tx_lo = radio.rx_lo = round(lab.frequency)
        radio.tx_rf_bandwidth = radio.rx_rf_bandwidth = round(min(lab.sample_rate, _WIDEST_FILTER_HZ))
        radio.gain_control_mode_chan0 = "manual"  # before the gain, which is otherwise ignored
        radio.rx_hardwaregain_chan0 = setup.rx_gain_db
        for name in _TRACKING_LOOPS:  # they would change the receiver from one capture to the next
            self._phy.find_channel("voltage0", False).attrs[name].value = "0"

    def _power_down(self, down: bool) -> None:
        self._phy.find_channel("altvoltage1", True).attrs["powerdown"].value = str(int(down))

    def load(self, samples: Complex, stimulus_rms: float) -> None:
        most_dbfs = 20 * math.log10(stimulus_rms)
        self._gain_db = math.floor((self._power_dbfs - most_dbfs) / _GAIN_STEP_DB) * _GAIN_STEP_DB
        if not _LEAST_GAIN_DB <= self._gain_db <= 0:
            raise InputError(
                f"{self._name} cannot give this stimulus {self._power_dbfs:g} dBFS; set power_dbfs from "
                f"{math.ceil(most_dbfs + _LEAST_GAIN_DB)} to {math.floor(most_dbfs)}"
            )
        words = _DAC_SHIFT * whole_words(samples, _TOP_CODE)
        with reporting(self._name, "loading the waveform"):
            self._radio.tx_destroy_buffer()
            self._radio.tx_cyclic_buffer = True
            self._radio.tx(words)

    def rf_on(self) -> None:
        with reporting(self._name, "switching RF on"):
            self._power_down(False)
            self._radio.tx_hardwaregain_chan0 = self._gain_db

    def capture(self, count: int) -> Complex:
        if count > _LONGEST_CAPTURE:
            raise InputError(
                f"{self._name} captures at most {_LONGEST_CAPTURE:,} samples; lower periods, or shorten the stimulus"
            )
        with reporting(self._name, "capturing"):
            self._radio.rx_buffer_size = count + count % 2
            try:
                y = np.asarray(self._radio.rx(), np.complex128)[:count]
            finally:
                self._radio.rx_destroy_buffer()  # the kernel goes on filling it, and the next read would be stale
        if np.abs(y.view(np.float64)).max() >= _TOP_CODE:
            raise InputError(
                f"{self._name}: its receiver is overloaded; lower rx_gain_db, or add attenuation"
            )
        return y

    def _switch_off(self) -> None:
        """Each step is tried whatever became of the others. Freeing the buffer alone would select the test tones."""
        with reporting(self._name, "switching RF off"), ExitStack() as steps:
            steps.callback(self._radio.tx_destroy_buffer)
            steps.callback(self._power_down, True)
            self._radio.tx_hardwaregain_chan0 = _LEAST_GAIN_DB

    def rf_off(self) -> None:
        try:
            self._switch_off()
        except InputError:  # a timeout leaves the connection out of step, and a new one is not
            self._open()
            self._switch_off()

    def close(self) -> None:
        """libiio closes the connection when nothing refers to it."""
        del self._phy, self._radio
