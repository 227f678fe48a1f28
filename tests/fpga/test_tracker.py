"""The tracker in C against the bit-true model, under the sanitizers and on other processors."""

import subprocess
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from reference import analyse
from scipy.signal import resample
from tracker_rig import ARM, STRICT, Rig, build_rig, write_tracker
from transmitters import noise_signal

import vldpd
from support.amplifiers import band_limited, error_db, noise_like, rapp, timed_error_db

X, FRESH = band_limited(8192, 1), band_limited(8192, 2)
SANITIZED = ("gcc", "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")


def drifted(u):
    return rapp(u, 1.1) * np.exp(0.15j * np.abs(u) ** 2)


def heard(u, amplifier=drifted, snr_db=45, seed=0):
    return vldpd.Receiver(snr_db=snr_db, delay=5.3, phase_degrees=100, dc_db=-30, seed=seed)(amplifier(u))


def line(frequency):
    return np.exp(2j * np.pi * frequency * np.arange(len(X)))


def true_db(design, image, amplifier=drifted):
    return error_db(FRESH, amplifier(design.plan.loaded(image).apply(FRESH)))


def built(tmp_path_factory, **settings):
    design = vldpd.design(rapp, X, bandwidth=0.2, tracking=True, **settings)
    return design, build_rig(design, tmp_path_factory.mktemp("rig"), *SANITIZED)


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    return built(tmp_path_factory, structure="table", multipliers=11, memories=8)


@pytest.mark.parametrize(
    "settings",
    [
        {"structure": "gmp", "multipliers": 24},
        {"structure": "paper", "multipliers": 40, "slope_taps": 7, "curvature_taps": 5},
        {"structure": "table", "multipliers": 20, "memories": 12, "table_interpolation": True},
    ],
    ids=lambda each: each["structure"],
)
def test_it_comes_as_close_as_the_python_refit(settings, tmp_path_factory):
    design, program = built(tmp_path_factory, **settings)
    with warnings.catch_warnings(action="ignore", category=vldpd.VldpdWarning):
        image = design.refit(X, vldpd.Receiver(snr_db=45)(drifted(design.plan.apply(X))))
    with Rig(design, [program]) as rig:
        before = true_db(design, rig.image)
        assert {rig.step(X, heard) for _ in range(4)} <= {"updated", "settled"}
    assert true_db(design, rig.image) < min(before - 3, max(true_db(design, image) + 2, -52))


def clipped(u):
    return np.clip(heard(u).view(float), -0.4, 0.4).view(complex)


@pytest.mark.parametrize(
    ("x", "feedback", "reason"),
    [
        (0 * X, lambda u: noise_like(X, 45, 0), "silent"),
        (X, lambda u: 1e-3 * heard(u), "weak"),
        (X, lambda u: heard(u, snr_db=12), "weak"),
        (X, clipped, "clipped"),
        (X, lambda u: heard(u) / np.maximum(np.abs(heard(u)) / 0.45, 1), "clipped"),
        (X, lambda u: 8 * heard(u), "clipped"),
        (X, lambda u: FRESH, "unrelated"),
        (X, lambda u: heard(u).conj(), "I and Q swapped"),
        (X, lambda u: np.roll(1j * heard(u).conj(), 700), "I and Q swapped"),
        (X, lambda u: heard(u) * line(1e-5), "frequency offset"),
        (X, lambda u: heard(u) * line(-1e-3), "frequency offset"),
        (X, lambda u: np.roll(heard(u), 700) * line(0.07), "frequency offset"),
        (X, lambda u: heard(2 * u) / 2, "overdriven"),
        (0.6 * line(0.02), heard, "narrow signal"),
        (0.4 * (line(0.06) + line(-0.08)), heard, "narrow signal"),
        (0.6 * np.exp(4j * X.real), heard, "narrow signal"),
        (resample(X[:512], len(X)), heard, "narrow signal"),
        (X, lambda u: np.roll(heard(u), 700), "aligned"),
    ],
)
def test_a_bad_capture_changes_nothing_and_is_named(tables, x, feedback, reason):
    design, program = tables
    with Rig(design, [program]) as rig:
        assert rig.step(x, feedback) == reason and rig.image == design.plan.coefficients
        assert rig.step(X, feedback if reason == "aligned" else heard) == "updated"


def test_a_word_that_reads_back_wrong_is_not_committed(tables):
    with Rig(tables[0], [tables[1]]) as rig:
        assert rig.step(X, heard, faulty=True) == "bus fault" and rig.image == tables[0].plan.coefficients


def test_a_set_that_does_not_fit_is_refused(tmp_path_factory):
    design, program = built(
        tmp_path_factory, structure="mp", memory=0, degree=3, even_orders=False, headroom=1
    )
    with Rig(design, [program]) as rig:
        reason = rig.step(X, lambda u: heard(u, lambda v: rapp(v) * np.exp(0.9j * np.abs(v) ** 2)))
        assert reason == "does not fit" and rig.image == design.plan.coefficients


def misleading(u):
    """A receiver whose own AM/PM comes and goes."""
    return heard(u) * np.exp(0.5j * np.abs(heard(u)) ** 2)


def test_an_update_that_makes_things_worse_is_undone(tables):
    design, program = tables
    with Rig(design, [program]) as rig:
        for _ in range(3):
            rig.step(X, heard)
        good = rig.image
        assert (
            rig.step(X, misleading) == "updated" and true_db(design, rig.image) > true_db(design, good) + 10
        )
        assert rig.step(X, heard) == "rolled back" and rig.image == good


def test_it_ends_at_the_designed_set_and_then_at_the_bypass(tables):
    """The amplifier has become linear, so any correction does harm, and every update fails."""
    (design, program), designed = tables, tables[0].plan.coefficients
    harmful = replace(designed, words=tuple(2 * each for each in designed.words))
    with Rig(design, [program], harmful) as rig:
        for reason, image in (
            ("back to the designed set", designed),
            ("bypassed", design.plan.bypassing(designed)),
        ):
            reasons = [rig.step(X, lambda u: heard(u, np.copy), faulty=True) for _ in range(3)]
            assert reasons == ["bus fault", "bus fault", reason] and rig.image == image
        assert (
            rig.step(X, heard) == "updated"
            and true_db(design, rig.image) < error_db(FRESH, drifted(FRESH)) - 6
        )


def test_a_long_spell_of_low_power_leaves_the_peaks_alone(tables):
    design, program = tables
    with Rig(design, [program]) as rig:
        for _ in range(4):
            rig.step(X, heard)
        before = true_db(design, rig.image)
        for k in range(20):
            rig.step(0.25 * band_limited(8192, 10 + k), lambda u, k=k: heard(u, snr_db=35, seed=k))
        assert true_db(design, rig.image) < before + 1


def stepped(y, size):
    return y * np.where(np.arange(len(y)) % 4096 < 2048, size, 1)


@pytest.mark.parametrize(
    "fault",
    [
        lambda y: y + 0.056j * y.conj(),
        lambda y: stepped(y, 1.12),
        lambda y: stepped(y, np.exp(0.17j)),
        lambda y: y + 0.1 * np.roll(y, 7) + 0.05 * np.roll(y, 90),
        lambda y: y * line(2e-6),
    ],
    ids=["image", "gain step", "phase step", "echoes", "slight offset"],
)
def test_a_fault_of_the_receiver_stays_out_of_the_core_and_a_drift_is_still_followed(tables, fault):
    design, program = tables
    drive = design.plan.apply(FRESH).std()
    with Rig(design, [program]) as rig:
        for amplifier, count, most_db in (
            (rapp, 8, true_db(design, rig.image, rapp) + 3),
            (drifted, 6, true_db(design, rig.image) - 10),
        ):
            for k in range(count):
                rig.step(np.roll(X, 999 * k), lambda u, a=amplifier, k=k: fault(heard(u, a, seed=k)))
                assert rig.plan.apply(FRESH).std() == pytest.approx(drive, rel=0.03)
            assert true_db(design, rig.image, amplifier) < most_db


def test_a_step_of_the_receivers_gain_is_not_counted_as_an_error(tables):
    design, program = tables
    with Rig(design, [program]) as rig:
        rig.step(X, lambda u: stepped(heard(u, rapp, snr_db=60), 1.4))
        assert true_db(design, rig.image, rapp) < true_db(design, design.plan.coefficients, rapp) + 1


def test_a_drift_that_has_just_turned_home_goes_on_through_a_fault(tables):
    design, program = tables
    with Rig(design, [program]) as rig:
        for k in range(-6, 7):
            turn = 0.1 * np.cos(0.12 * k)
            rig.step(X, lambda u, t=turn: heard(u, lambda v: rapp(v) * np.exp(1j * t * abs(v) ** 2), 60))
        assert {rig.step(X, lambda u: 0 * u) for _ in range(20)} == {"weak"}
        assert rig.image == design.plan.coefficients


def test_at_the_largest_drive_allowed_it_goes_on_following_the_phase(tables):
    """The peaks sink further than more input can raise them."""
    design, program = tables

    def limiting(u, turn=0.0):
        return rapp(u / np.maximum(np.abs(u) / 0.8, 1) ** 0.95) * np.exp(1j * turn * np.abs(u) ** 2)

    with Rig(design, [program]) as rig:
        for _ in range(8):
            rig.step(X, lambda u: heard(u, limiting))
        before = true_db(design, rig.image, partial(limiting, turn=0.2))
        for _ in range(4):
            assert rig.step(X, lambda u: heard(u, partial(limiting, turn=0.2))) in ("updated", "settled")
        assert true_db(design, rig.image, partial(limiting, turn=0.2)) < before - 6
        assert rig.plan.saturations(rig.plan.encode(X)) == 0


def test_an_amplifier_that_the_design_saturates_is_not_driven_harder(tmp_path):
    def limiting(u):
        return rapp(u / (1 + np.abs(u / 0.72) ** 8) ** (1 / 8))

    x = noise_signal(np.random.default_rng(0), len(X), 0.2, 7.5)
    with warnings.catch_warnings(action="ignore", category=vldpd.VldpdWarning):
        design = vldpd.design(limiting, x, bandwidth=0.2, tracking=True, structure="table", multipliers=11)
    with Rig(design, [build_rig(design, tmp_path, "gcc", "-O0")]) as rig:
        assert "updated" in [rig.step(x, lambda u: heard(u, limiting)) for _ in range(8)]
    designed, tracked = design.plan.apply(x), rig.plan.apply(x)
    before, after = (analyse(x, limiting(u), 0.2, 0.21) for u in (designed, tracked))
    assert np.abs(tracked).max() < 1.08 * np.abs(designed).max()
    assert after.aclr_db < before.aclr_db + 0.5 and after.evm_db < before.evm_db + 2


def test_an_amplifier_on_the_edge_of_overdrive_stays_named_so(tables):
    design, program = tables

    def said(drives):
        with Rig(design, [program]) as rig:
            return [rig.step(X, lambda u, d=each: heard(d * u) / d) for each in drives][-1]

    edge = next(each for each in np.arange(2, 1, -0.05) if said([each]) != "overdriven")
    assert said([2, edge]) == "overdriven" != said([2, edge, 1])


def test_a_core_with_nothing_to_track_settles(tmp_path_factory):
    with pytest.warns(vldpd.VldpdWarning, match="gains nothing"):
        design = vldpd.design(np.copy, X, bandwidth=0.2, tracking=True, structure="mp", memory=0, degree=1)
    with Rig(design, [build_rig(design, tmp_path_factory.mktemp("rig"), "gcc", "-O0")]) as rig:
        assert rig.step(X, lambda u: heard(u, np.copy)) == "settled"


def test_one_false_capture_leaves_the_core_better_than_its_bypass(tables):
    design, program = tables
    with Rig(design, [program]) as rig:
        assert rig.step(X, lambda u: heard(u, lambda v: rapp(v) * np.exp(0.4j * np.abs(v) ** 2))) == "updated"
        assert true_db(design, rig.image, rapp) < error_db(FRESH, rapp(FRESH))


def test_a_set_that_has_come_to_do_harm_is_mended_in_one_update(tables):
    design, program = tables

    def milder(u):
        return rapp(u, saturation=2.4)

    def over_bypass_db(plan):
        return timed_error_db(FRESH, milder(plan.apply(FRESH))) - timed_error_db(FRESH, milder(FRESH))

    with Rig(design, [program]) as rig:
        assert over_bypass_db(rig.plan) > 6
        assert rig.step(X, lambda u: heard(u, milder)) == "updated"
    assert over_bypass_db(rig.plan) < 0


def test_a_quiet_capture_does_not_undo_what_was_learnt_of_the_peaks(tables):
    design, program = tables
    with Rig(design, [program]) as rig:
        for _ in range(5):
            rig.step(X, lambda u: heard(u, snr_db=70))
        assert rig.step(0.4 * X, lambda u: heard(u, rapp, snr_db=70)) != "back to the designed set"
        assert rig.step(X, lambda u: heard(u, rapp, snr_db=70)) == "back to the designed set"


@pytest.mark.parametrize("drives", [[0.7] * 5, np.linspace(1.1, 1.6, 8)], ids=["less", "more"])
def test_it_returns_to_the_designed_set_when_the_amplifier_does(tables, drives):
    design, program = tables
    with Rig(design, [program]) as rig:
        for drive in drives:
            rig.step(X, lambda u, d=drive: heard(u, lambda v: rapp(d * v), snr_db=55))
        assert rig.step(X, lambda u: heard(u, rapp, snr_db=55)) == "back to the designed set"
        assert rig.image == design.plan.coefficients


@pytest.mark.parametrize("moving", [False, True])
def test_through_a_fault_the_set_stands_unless_the_amplifier_was_on_its_way_back(tables, moving):
    design, program = tables
    with Rig(design, [program]) as rig:
        for k in range(14):
            turn = 0.01 * (17 - k if moving else 4)
            rig.step(
                X, lambda u, t=turn, k=k: heard(u, lambda v: rapp(v) * np.exp(1j * t * abs(v) ** 2), seed=k)
            )
        last = rig.image
        assert {rig.step(X, lambda u: 0 * u) for _ in range(6)} == {"weak"}
        assert last != design.plan.coefficients and rig.image == (
            design.plan.coefficients if moving else last
        )


def test_the_arm_build_gives_the_hosts_words_under_qemu(tables, tmp_path):
    design, images = tables[0], []
    for command in ([tables[1]], ["qemu-arm", build_rig(design, tmp_path, *ARM)]):
        with Rig(design, command) as rig:
            assert [rig.step(X, heard) for _ in range(2)] == ["updated"] * 2
            images.append(rig.image.words)
    assert np.abs(np.subtract(*images)).max() <= 2


def test_it_needs_no_library_on_a_bare_risc_v(tables, tmp_path):
    compiler = [
        "riscv64-unknown-elf-gcc",
        "-march=rv32imac",
        "-mabi=ilp32",
        "-ffreestanding",
        "-nostdlib",
        "-O2",
    ]
    sources = write_tracker(tables[0], tmp_path)
    subprocess.run([*compiler, *STRICT, "-r", *sources, "-o", "all.o"], cwd=tmp_path, check=True)
    needed = subprocess.check_output(
        ["riscv64-unknown-elf-nm", "-u", "all.o"], cwd=tmp_path, text=True
    ).split()[1::2]
    # The compiler's own arithmetic, and the two functions that C compilers may call on any target.
    assert {each for each in needed if not each.startswith("__")} <= {"memcpy", "memset"}
