"""The real client libraries, against instruments simulated on localhost."""

import os
import signal

import numpy as np
import pytest

import vldpd
from support.instruments import Iiod, Scpi, serving
from vldpd.instruments.lab import load_lab
from vldpd.model.captures import condition

X = vldpd.ofdm(2047)  # an odd count
MAKES = {"radio": Iiod, "rohde-schwarz": lambda: Scpi("rohde-schwarz"), "keysight": lambda: Scpi("keysight")}


@pytest.fixture(params=MAKES)
def instrument(request):
    return MAKES[request.param]()


def test_each_waveform_plays_whole_at_the_stimulus_gain(instrument, tmp_path):
    other = 1.2 * vldpd.ofdm(2047, seed=2)
    other *= 1.2 * X.std() / other.std()
    other[100] = -(10 ** (3.5 / 20))  # the DAC's full scale
    with serving(instrument, tmp_path, periods=2) as lab, vldpd.connect(lab) as plant:
        assert not instrument.rf_on
        for u in (X, other):
            y = plant(u)
            assert not instrument.rf_on
            assert len(y) == 2 * len(u)
            taken = condition(u, y)
            assert np.std(taken.pa_output / taken.gain - u) < 0.2 * u.std()
    first, second = (each[: len(X)] * np.sqrt(np.mean(np.abs(X) ** 2)) for each in instrument.cable.played)
    gain = np.vdot(X, first).real / np.vdot(X, X).real
    assert -0.26 < 20 * np.log10(gain) < 0.001  # a radio's attenuator has steps of 0.25 dB
    assert np.abs(second - gain * other).max() < 1e-3


def test_too_much_drive_is_not_played(instrument, tmp_path):
    with serving(instrument, tmp_path) as lab, vldpd.connect(lab) as plant:
        plant(X)
        with pytest.raises(vldpd.InputError, match=r"mean power is 0\.28 dB over"):
            plant(1.3 * X)
        with pytest.raises(vldpd.InputError, match="over the DAC's full scale"):
            plant(np.r_[X[:-1], 1.6])
    assert len(instrument.cable.played) == 1
    with pytest.raises(vldpd.InputError, match="closed"):
        plant(X)


@pytest.fixture
def interruptible():
    """A shell starts a background job with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_rf_is_off_after_an_interrupt(instrument, number, tmp_path, monkeypatch):
    def interrupt(_):
        assert instrument.rf_on
        os.kill(os.getpid(), number)

    monkeypatch.setattr("vldpd.instruments.connection.sleep", interrupt)
    with serving(instrument, tmp_path) as lab, vldpd.connect(lab) as plant:
        with pytest.raises(KeyboardInterrupt):
            plant(X)
        assert not instrument.rf_on


def test_a_timeout_is_reported_with_rf_off(instrument, tmp_path):
    with serving(instrument, tmp_path, timeout_s=1) as lab, vldpd.connect(lab) as plant:
        instrument.faults = {"READBUF": None, "*OPC?": lambda *_: None}
        with pytest.raises(vldpd.InputError, match=r"127\.0\.0\.1.* timed out"):
            plant(X)
        assert not instrument.rf_on


def test_an_instrument_error_is_reported_with_rf_off(instrument, tmp_path):
    def refuse(head, _):
        raise KeyError(head)

    instrument.faults = {"frequency": b"-22\n", "FREQ:CENT": refuse}
    with (
        serving(instrument, tmp_path) as lab,
        pytest.raises(vldpd.InputError, match=r"Invalid argument|-113"),
    ):
        vldpd.connect(lab)
    assert not instrument.rf_on


@pytest.mark.parametrize("make", ["radio", "rohde-schwarz"])
def test_an_overload_is_reported(make, tmp_path):
    instrument = MAKES[make]()
    instrument.rx_scale, instrument.overloaded = 4000, True
    with serving(instrument, tmp_path) as lab, vldpd.connect(lab) as plant:
        with pytest.raises(vldpd.InputError, match="overloaded"):
            plant(X)
    assert not instrument.rf_on


def test_a_generator_that_disobeys_is_named(tmp_path):
    instrument = Scpi("keysight")
    with serving(instrument, tmp_path) as lab, vldpd.connect(lab) as plant:
        instrument.faults = {"SOUR:POW": lambda *_: None}
        with pytest.raises(vldpd.InputError, match="is at 10 dBm"):
            plant(X)
        assert not instrument.cable.played
        instrument.faults = {"OUTP?": lambda *_: b"1"}
        with pytest.raises(vldpd.InputError, match="RF MAY STILL BE ON"):
            plant(X)


RADIO, PAIR = Iiod().lab(1), Scpi("keysight").lab(1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (RADIO.replace("ip:127.0.0.1:1", ""), "does not name one radio"),
        (RADIO.replace("127.0.0.1:1", ""), "does not name one radio"),
        (RADIO.replace("ip:127.0.0.1:1", "usb:"), "does not name one radio"),
        (RADIO.replace('address = "ip:127.0.0.1:1"', ""), "lacks address"),
        (RADIO.replace("max_power_dbfs = -23", ""), "lacks max_power_dbfs"),
        (RADIO.replace("-23", "-26"), "above the most"),
        (RADIO.replace("-23", "nan"), "max_power_dbfs"),
        (RADIO.replace("rx_gain_db", "rx_gain"), "did you mean 'rx_gain_db'"),
        (PAIR.replace("127.0.0.1", "?*"), "does not name one instrument"),
        (PAIR.replace("127.0.0.1", ""), "does not name one instrument"),
        (PAIR.partition("[analyser]")[0], "both a .generator. and an .analyser."),
        (RADIO + PAIR, "either"),
        ("version = 2\n" + RADIO, "upgrade vldpd"),
    ],
)
def test_a_bad_lab_file_is_refused(text, cause, tmp_path):
    (tmp_path / "lab.toml").write_text("frequency = 2.4e9\nsample_rate = 30.72e6\n" + text)
    with pytest.raises(vldpd.InputError, match=cause):
        load_lab(tmp_path / "lab.toml")  # which `connect` does before it opens anything
