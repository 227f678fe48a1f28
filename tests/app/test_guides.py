import re

import numpy as np

import vldpd
from support.block_design import build
from support.guides import DOCS, follow
from support.instruments import Iiod, serving


def test_from_a_capture_to_verilog(tmp_path):
    printed = follow("guide-capture.md", tmp_path)
    assert "Icarus" in printed[-1]
    design, plant = vldpd.load_design(tmp_path / "out"), vldpd.amplifier("wiener-hammerstein")
    assert design.plan.multipliers <= 24
    x = 0.9 * vldpd.ofdm(8192, seed=2)

    def leakage_db(played):
        power = abs(np.fft.fft(plant(played) * np.blackman(len(x)))) ** 2
        f = abs(np.fft.fftfreq(len(x)))
        return 10 * np.log10(power[(f > 0.1) & (f < 0.3)].sum() / power.sum())

    first, second = (leakage_db(each.plan.apply(x)) for each in (design.previous.design, design))
    assert first < leakage_db(x) - 10
    assert second < first - 3


def test_co_simulation(tmp_path):
    printed = follow("guide-cosimulation.md", tmp_path)[-1]
    bare, through = map(float, re.findall(r"(?:without DPD|through the core): (\S+) dB", printed))
    assert through < bare - 25


class _Settings(dict):
    """A simulated radio's attributes. `gains` lists the transmitter's, each time that it is not off."""

    gains = ()

    def __setitem__(self, key, value):
        if key == "phy OUTPUT voltage0 hardwaregain" and float(value) > -89:
            self.gains += (float(value),)
        super().__setitem__(key, value)


def test_from_a_capture_to_a_tracking_radio(tmp_path):
    """The lab file is the page's, but for its address, which is that of a simulated radio on localhost."""
    (shown,) = re.findall(r"(?s)```toml\n(.*?)```", (DOCS / "guide-tracking.md").read_text())
    radio, address = Iiod(), re.compile(r"address = .*")
    radio.state = _Settings(radio.state)
    with serving(radio, tmp_path) as lab:
        lab.write_text(address.sub(address.search(lab.read_text())[0], shown))
        assert "ip:127.0.0.1:" in lab.read_text()
        printed = follow("guide-tracking.md", tmp_path)
    assert "updated" in printed[-3] and (tmp_path / "track").exists()
    plan, x = vldpd.load_plan(tmp_path / "out"), np.load(tmp_path / "x.npy")
    block_design = build("pluto", tmp_path / "out")
    assert plan.reduces_peaks and block_design.error == "" and "WARNING" not in block_design.said

    # The last script transmits at the gain of the design's captures, and in the units that the core expects.
    assert len(radio.state.gains) == len(radio.cable.played) + 1 and len(set(radio.state.gains)) == 1
    assert np.abs(radio.wave * plan.full_scale - x).max() < plan.full_scale / 1000

    def leakage_db(u, drift_db):
        y = radio.cable.amplifier(0.3 * radio.cable.played[0].std() / x.std() * 10 ** (drift_db / 20) * u)
        power, f = abs(np.fft.fft(y)) ** 2, abs(np.fft.fftfreq(len(u)))
        return 10 * np.log10(power[(f > 0.1) & (f < 0.3)].sum() / power.sum())

    image = vldpd.load_coefficients(tmp_path / "out" / "tracked.json")
    designed, tracked = (each.apply(x, loop=True) for each in (plan, plan.loaded(image)))
    assert leakage_db(designed, 0) < leakage_db(x, 0) - 10
    assert leakage_db(tracked, 0.6) < leakage_db(designed, 0.6) - 3
