"""Designing on a live plant: its limits, its faults, its stored captures and its measured figures."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import vldpd
from support.commands import succeed
from support.commands import vldpd as command
from support.instruments import RATE, Scpi, serving
from vldpd.designing.replay import with_capture
from vldpd.designing.rounds import read_round
from vldpd.inputs.drive import LimitedPlant, limited_feedback
from vldpd.model.analysis.bands import Bands
from vldpd.model.analysis.metrics import score
from vldpd.records.history import PastRound
from vldpd.records.settings import Settings
from vldpd.studies.sources import Live

X = vldpd.ofdm(4096)
QUICK = {"bandwidth": 0.2, "structure": "mp", "memory": 0, "multipliers": 6}
FLAGS = ("--structure", "mp", "--set", "memory=0", "--multipliers", 6)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("vldpd.live.journal.cache_folder", lambda: tmp_path / "cache")


class Bench:
    """Each capture has a new delay, phase and gain. `fault(bench, y)` spoils the calls numbered in `spoilt`."""

    def __init__(self, drive_db=0.0, snr_db=36, fault=None, spoilt=()):
        self.amplifier, self.snr_db = vldpd.amplifier("doherty", drive_db), snr_db
        self.fault, self.spoilt, self.random = fault, spoilt, np.random.default_rng(0)
        self.played, self.answers = [], []

    def noise(self):
        return self.random.normal(size=(len(X), 2)) @ [1, 1j] * X.std() * 10 ** (-self.snr_db / 20) / 2**0.5

    def __call__(self, u):
        self.played.append(u.copy())
        delay, phase, gain = self.random.uniform([0, 0, -1], [len(u), 360, 1])
        y = vldpd.Receiver(delay=delay, phase_degrees=phase, gain_db=gain)(self.amplifier(u))
        self.answers.append(self.fault(self, y) if len(self.played) in self.spoilt else y + self.noise())
        return self.answers[-1]

    @property
    def most_db(self):
        """The highest peak and mean power that it got, over the stimulus's."""
        return [
            20 * np.log10(max(map(f, self.played)) / f(X)) for f in (lambda u: abs(u).max(), np.linalg.norm)
        ]

    def truth(self, design):
        y = self.amplifier(design.plan.apply(X, loop=True))
        return score(X, X, y * np.vdot(X, X) / np.vdot(X, y), Bands(0.2, 0.2))


def test_a_live_plant_gets_a_measured_core_that_loads_and_repeats(tmp_path):
    bench = Bench()
    design = vldpd.design(bench, X, captures=6, **QUICK)
    true = bench.truth(design)
    assert len(bench.played) <= 6 and true.aclr_db < design.history.measured[0].figures.score.aclr_db - 5
    assert np.array_equal(bench.played[-1], design.plan.apply(X, loop=True))
    assert design.fixed.measured and design.fixed.score.aclr_db == pytest.approx(true.aclr_db, abs=1.5)
    assert true.aclr_db < -41  # so the noise, at −43 dBc in one channel, would add over 2 dB
    assert abs(design.plan.apply(3 * X)).max() <= 10 ** (3 / 20)
    assert not any((tmp_path / "cache" / "captures").iterdir())

    design.write("out")
    loaded, report = vldpd.load_design("out"), json.loads(Path("out/report.json").read_text())
    assert loaded.fixed.measured and loaded.fixed.score.aclr_db == design.fixed.score.aclr_db
    assert report["measured"]["rounds"][-1]["figures"]["score"]["aclr_db"] == design.fixed.score.aclr_db
    page = Path("out/report.html").read_text()
    assert page.index("Measured in the captures") < page.index("Captured spectra") < page.index("Figures:")
    succeed("fit", "out/settings.toml", "-o", "again")
    assert Path("again/measured.json").read_text() == Path("out/measured.json").read_text()


def test_a_saturated_amplifier_is_not_overdriven():
    bench = Bench(drive_db=5)
    with pytest.warns(vldpd.VldpdWarning) as caught:
        design = vldpd.design(bench, X, captures=3, power_limit_db=0.1, **QUICK)
    assert bench.most_db[0] <= 3 and bench.most_db[1] <= 0.1
    assert any("lowered the output power" in str(each.message) for each in caught)
    assert np.array_equal(bench.played[-1], design.plan.apply(X, loop=True))


@pytest.mark.parametrize(
    ("keywords", "most_db"),
    [
        ({}, [3, 1]),
        ({"drive_db": 2}, [5, 3]),
        ({"drive_db": -2, "gain": 9}, [3, 1]),
        ({"peak": 2, "power_limit_db": 0}, [6.02, 0]),
    ],
)
def test_only_settings_raise_the_limit(keywords, most_db):
    bench = Bench()
    plant = LimitedPlant(bench, X, Settings().updated(**keywords))
    with pytest.warns(vldpd.VldpdWarning, match="scaled down"):
        plant(np.r_[X[1:] / 2, 100])
        plant(100 * X)
    assert bench.most_db == pytest.approx(most_db, abs=0.01)


@pytest.mark.parametrize("stale", [(), (2,), (2, 3), range(2, 99)])
def test_a_stale_buffer_does_not_pass_for_a_model(stale):
    bench = Bench(fault=lambda bench, _: bench.answers[-1], spoilt=stale)
    assert LimitedPlant(bench, X, Settings()).is_live
    assert bench.most_db == [0, 0]


def test_a_model_cannot_run_away():
    played = []
    plant = LimitedPlant(lambda u: played.append(u) or u, X, Settings())
    for u in (2 * X, np.r_[X[1:], 100], 100 * X):
        plant(u)
    assert not plant.is_live and np.array_equal(played[-3], 2 * X)
    assert abs(played[-2]).max() == pytest.approx(10 ** (12 / 20))
    assert np.linalg.norm(played[-1]) / np.linalg.norm(X) == pytest.approx(10 ** (10 / 20))


def test_a_model_within_a_bound_on_its_calls_is_called_simulated():
    calls = []
    design = vldpd.design(lambda u: calls.append(u) or vldpd.amplifier("rapp")(u), X, captures=3, **QUICK)
    assert len(calls) == 3 and design.fixed.measured and design.simulated


def test_a_trackers_feedback_is_limited():
    bench = Bench()
    feedback, stimulus = limited_feedback(bench, lambda number: X / (1 + 9 * number), X, Settings())
    with pytest.warns(vldpd.VldpdWarning, match="scaled down"):
        for number in range(2):
            stimulus(number)
            feedback(10 * X)
    assert bench.most_db[0] <= 3 and bench.most_db[1] == pytest.approx(1)


def test_a_sweep_is_limited():
    bench = Bench()
    settings, pa = Live(bench, X).pose(Settings().updated(captures=2, **QUICK))
    assert len(bench.played) == 2 and pa.plant is None
    assert settings.amplifier.peak == pytest.approx(10 ** (3 / 20))


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"gain": 10}, "dB more drive"),
        ({"most_power": True, "evm_db": -30, "aclr_db": -45}, "needs a stated limit"),
    ],
)
def test_what_would_pass_the_limit_is_refused(keywords, cause):
    bench = Bench()
    with pytest.raises(vldpd.InputError, match=cause):
        vldpd.design(bench, X, **QUICK, **keywords)
    assert bench.most_db == [0, 0]


def test_the_most_power_stays_within_a_stated_limit():
    bench = Bench(drive_db=-8, snr_db=50)
    targets = {"most_power": True, "evm_db": -25, "aclr_db": -33, "power_limit_db": 2}
    design = vldpd.design(bench, X, captures=5, **QUICK, **targets)
    assert bench.most_db[0] <= 3 and bench.most_db[1] <= 2
    assert 1.3 < design.settings.amplifier.drive_db < 2 and design.fixed.measured and not design.shortfall


FAULTS = {
    "loose cable": lambda bench, y: y / 20 + bench.noise(),
    "unrelated": lambda bench, _: bench.noise(),
    "flush its buffers": lambda bench, _: bench.answers[-1],
    "clipped": lambda bench, y: np.clip((y + bench.noise()).view(float), -0.5, 0.5).view(complex),
    "overloaded": lambda bench, y: 4 * y / np.sqrt(1 + 4 * abs(y) ** 2) + bench.noise(),
    "above that without DPD.*overloaded": lambda bench, y: y / np.sqrt(1 + 4 * abs(y) ** 2) + bench.noise(),
    "NaN": lambda _, y: y * np.nan,
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_lasting_fault_stops_the_run_and_loses_no_capture(cause):
    bench = Bench(fault=FAULTS[cause], spoilt=range(3, 99))
    with pytest.raises(vldpd.InputError, match=f"{cause}.*kept.run-1"):
        vldpd.design(bench, X, store="kept", **QUICK)
    stored = [np.load(each)["pa_output"] for each in sorted(Path("kept").rglob("capture.npz"))]
    assert len(stored) == len(bench.answers) == 5
    assert all(np.array_equal(a, b, equal_nan=True) for a, b in zip(stored, bench.answers, strict=True))


def test_passing_faults_are_ridden_out():
    def fault(bench, y):
        if len(bench.played) == 2:  # the generator still plays the stimulus
            return bench.amplifier(X) + bench.noise()
        return FAULTS["loose cable"](bench, y) if len(bench.played) == 4 else (y + bench.noise()) / 3

    bench = Bench(fault=fault, spoilt=(2, 4, 5, 6))
    with pytest.warns(vldpd.VldpdWarning) as caught:
        design = vldpd.design(bench, X, captures=6, **QUICK)
    assert [str(each.message)[:18] for each in caught if "left out" in str(each.message)] == [
        f"left out capture {number}" for number in (2, 4)
    ]
    assert design.fixed.score.aclr_db == pytest.approx(bench.truth(design).aclr_db, abs=1.5)
    assert design.fixed.score.aclr_db < design.history.measured[0].figures.score.aclr_db - 5


def test_an_interrupted_run_is_replayed_without_the_plant():
    def interrupt(*_):
        raise KeyboardInterrupt

    bench = Bench(fault=interrupt, spoilt=[4])
    with pytest.raises(KeyboardInterrupt) as stopped:
        vldpd.design(bench, X, **QUICK)
    settings = stopped.value.__notes__[0].split("`")[1].removeprefix("vldpd run ")
    succeed("fit", settings, "-o", "out")
    succeed("quantize", "out")
    assert np.array_equal(vldpd.load_plan("out").apply(X, loop=True), bench.played[-1])


def test_one_command_goes_from_instruments_to_a_verdict(tmp_path):
    instrument = Scpi("keysight")
    succeed("stimulus", "--samples", 4096, "--sample-rate", RATE, "-o", "x.npz")
    with serving(instrument, tmp_path) as lab:
        live = ("--instruments", lab, "--stimulus", "x.npz", "--captures", 3, "--aclr", -45)
        ran = command("run", *live, "--bandwidth", RATE / 5, *FLAGS, "--no-verify")
    assert ran.status == 0, ran.err
    assert not instrument.rf_on and "capture 3, of 3" in ran.err
    assert ran.out.startswith("Measured") and "\nPASS: this core has ACLR" in ran.out
    assert len(list(Path("out/captures").rglob("capture.npz"))) == len(instrument.cable.played) == 3


def test_a_simulated_bench_says_so_and_fails_a_target_out_of_reach(monkeypatch):
    monkeypatch.setattr("vldpd.outputs.report.page.render_page", lambda *_: "")  # which is slow
    bench = ("--amplifier", "doherty", "--captures", 3, "--set", "samples=4096", "--aclr", -70)
    ran = command("run", *bench, *FLAGS, "--no-verify")
    assert ran.out.startswith("Captured from a simulated amplifier") and "measured" not in ran.out.lower()
    assert ran.status == 1 and "\nFAIL: this core has ACLR -4" in ran.out and "the bench gave ACLR" in ran.err
    assert vldpd.load_design("out").simulated


def test_two_captures_of_one_core_are_freed_of_noise():
    def measured(design, y):
        return with_capture(
            design, PastRound(design.settings, design.plan, X, y, False), read_round(design, X, y)
        )

    bench = Bench()
    first = vldpd.design_from_capture(X, bench(X), **QUICK)
    captures = [bench(first.plan.apply(X, loop=True)) for _ in range(2)]
    once = measured(first, captures[0])
    once = replace(once, history=replace(once.history, aligned=()))  # as when it is loaded
    same, twice = (measured(once, each) for each in captures)
    assert same.history.measured == once.history.measured
    noisy, clean = (each.history.measured[-1].figures.score.aclr_db for each in (once, twice))
    assert clean == pytest.approx(bench.truth(first).aclr_db, abs=1) and clean < noisy - 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--plant numpy:copy", "--stimulus FILE"),
        ("--plant numpy:cpy --stimulus x.npy", "name a function"),
        ("--plant numpy:pi --stimulus x.npy", "not callable"),
        ("--plant numpy:copy --stimulus x.npy --amplifier rapp", "keep one of the two"),
        ("--captures 8", "for a live bench"),
        ("--instruments lab.toml --stimulus x.npy", "lab.toml: cannot read"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    np.save("x.npy", X)
    ran = command("run", *arguments.split())
    assert ran.status == 2 and cause in ran.err
