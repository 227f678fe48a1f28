"""What vldpd states and what its cores do, through simulated amplifiers that the designs never saw inside.

python benchmarks/truth.py stated      stated figures and specifications against the truth; 6 minutes
python benchmarks/truth.py textbook    against textbook fits, after `refine`, and in back-off; 3 minutes
python benchmarks/truth.py receiver    through each fault of a receiver, against a clean capture; 4 minutes

Every core is bit-true and plays a fresh signal. Exits 1 if a limit is missed. Needs the extra `arena`.
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeVar

import numpy as np
from amplifiers import NAMES, case
from reference import TEXTBOOK, Reading, indirect_learning
from threadpoolctl import threadpool_limits

import vldpd

STATED_FLOOR_DB, TEXTBOOK_FLOOR_DB, BACK_OFF_FLOOR_DB = -60.0, -65.0, -60.0
RECEIVER_FLOOR_DB = -55.0
BACK_OFF_DB = (3, 6, 10, 15, 20)
T = TypeVar("T")


@dataclass(frozen=True)
class Statement:
    """Each pair is (ACLR, EVM). `passed` holds the ends of the ranges, which a specification is held against."""

    name: str
    snr_db: float
    seed: int
    stated: tuple[float, float]
    passed: tuple[float, float]
    true: tuple[float, float]
    aclr_error_db: float  # of vldpd's measurement without DPD, against the reference's

    def too_good_db(self, figures: tuple[float, float]) -> list[float]:
        pairs = zip(self.true, figures, strict=True)
        return [max(true, STATED_FLOOR_DB) - max(said, STATED_FLOOR_DB) for true, said in pairs]


def statement(name: str, snr_db: float, seed: int, **settings: Any) -> Statement:
    bench = case(name, seed)
    capture = bench.capture(bench.x, snr_db, seed)
    with warnings.catch_warnings(action="ignore", category=vldpd.VldpdWarning):
        design = vldpd.design_from_capture(bench.x, capture, **bench.settings, **settings)
    stated, passed = (
        (each.aclr_db or 0, each.evm_db) for each in (design.fixed.score, design.fixed.cautious)
    )
    error = (design.bare.score.aclr_db or 0) - bench.reading(bench.x, capture, whole=True).aclr_db
    return Statement(name, snr_db, seed, stated, passed, bench.truth(design.plan.apply)[:2], error)


def honesty(found: list[Statement]) -> Iterator[tuple[str, float, float]]:
    """Each figure with its name, and the most that it may be."""
    errors = np.array([each.too_good_db(each.stated) for each in found]).ravel()
    yield "share of figures over 3 dB too good", float(np.mean(errors > 3)), 0.1
    yield "the most too good, dB", float(errors.max()), 6
    yield "the median, too cautious by, dB", float(-np.median(errors)), 3
    yield "the worst miss of a target that passes, dB", max(max(s.too_good_db(s.passed)) for s in found), 1
    yield "ACLR against the reference analyser, dB", max(abs(each.aclr_error_db) for each in found), 0.5


@dataclass(frozen=True)
class Contest:
    """`back_off_db` is the most by which the core's ACLR is worse than is asked, at any lower drive."""

    name: str
    textbook: Reading
    first: Reading
    refined: Reading
    multipliers: int
    back_off_db: float

    def behind_db(self, ours: Reading) -> float:
        pairs = ((ours.aclr_db, self.textbook.aclr_db), (ours.nmse_db, self.textbook.nmse_db))
        return max(a - max(b, TEXTBOOK_FLOOR_DB) for a, b in pairs)


def contest(name: str, snr_db: float, seed: int, **settings: Any) -> Contest:
    bench = case(name, seed)
    x, y = bench.x, bench.capture(bench.x, snr_db, seed)
    rivals = [bench.truth(indirect_learning(basis, x, y)) for basis in TEXTBOOK.values()]
    with warnings.catch_warnings(action="ignore", category=vldpd.VldpdWarning):
        first = vldpd.design_from_capture(x, y, **bench.settings, **settings)
        refined = first.refine(x, bench.capture(first.plan.apply(x), snr_db, seed + 1000))
    back_off = max(
        bench.truth(design.plan.apply, db).aclr_db - max(bench.truth(np.copy, db).aclr_db, BACK_OFF_FLOOR_DB)
        for design, db in product((first, refined), BACK_OFF_DB)
    )
    readings = (bench.truth(design.plan.apply) for design in (first, refined))
    return Contest(name, Reading(*np.min(rivals, axis=0)), *readings, first.plan.multipliers, back_off)


def standing(found: list[Contest]) -> Iterator[tuple[str, float, float]]:
    yield "behind the best textbook fit, from one capture, dB", max(c.behind_db(c.first) for c in found), 1
    yield "the same after one refine, dB", max(c.behind_db(c.refined) for c in found), 0
    yield "worse than is asked in back-off, dB", max(c.back_off_db for c in found), 0


_ALL_AT_ONCE = {"feedback_rate": 1.25, "drift_ppm": 20, "wander_degrees": 10, "ripple_db": 0.8, "delay": 40.4}
# The receiver's faults, with rates as shares of the sample rate and its width in bandwidths, and what vldpd is told.
FAULTS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "clean": ({}, {}),
    "another rate": ({"feedback_rate": 1.25}, {}),
    "real, at an IF": ({"feedback_rate": 2.5, "intermediate_frequency": -0.61}, {}),
    "drift": ({"drift_ppm": 50}, {}),
    "wander": ({"wander_degrees": 12, "wander_samples": 1500}, {}),
    "DC, image, named": ({"dc_db": -30, "image_db": -30}, {"receiver_faults": ["dc", "image"]}),
    "DC, image, offset": ({"dc_db": -30, "image_db": -30, "frequency_offset": 5e-4}, {}),
    "ripple": ({"ripple_db": 0.8}, {}),
    "narrow": ({"bandwidth": 1.4}, {}),
    "all at once": (_ALL_AT_ONCE, {}),
}


def through_receiver(
    name: str, fault: str, snr_db: float, seed: int, **settings: Any
) -> tuple[Reading, list[str]]:
    """The truth, after the best delay, and the warnings. A receiver with ripple is calibrated."""
    bench, (faults, told) = case(name, seed), FAULTS[fault]
    units = dict.fromkeys(("feedback_rate", "intermediate_frequency", "frequency_offset"), bench.sample_rate)
    faults = {
        key: value * (units | {"bandwidth": bench.bandwidth}).get(key, 1) for key, value in faults.items()
    }
    receiver = vldpd.Receiver(sample_rate=bench.sample_rate, snr_db=snr_db, seed=seed, **faults)
    told = told | {"feedback_rate": faults.get("feedback_rate")}
    if "ripple_db" in faults:
        told["calibration"] = bench.x, receiver(bench.x)
    with warnings.catch_warnings(action="ignore", category=vldpd.VldpdWarning):
        design = vldpd.design_from_capture(
            bench.x, receiver(bench.amplifier(bench.x)), **bench.settings, **told, **settings
        )
    return bench.truth(design.plan.apply, timed=True), design.pa.remarks.warnings


def loss_db(faulty: Reading, clean: Reading) -> float:
    return max(a - max(b, RECEIVER_FLOOR_DB - 3) for a, b in zip(faulty[:2], clean[:2], strict=True))


def _each(job: Callable[..., T], cases: Iterable[tuple[Any, ...]]) -> Iterator[T]:
    with ProcessPoolExecutor(2, initializer=threadpool_limits, initargs=(1,)) as pool:
        yield from pool.map(job, *zip(*cases, strict=True))


def _cells(*figures: float) -> str:
    return "".join(f"{each:7.1f}" for each in figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=("stated", "textbook", "receiver"))
    parser.add_argument("--amplifiers", nargs="+", choices=NAMES)
    parser.add_argument("--snr", nargs="+", type=float, help="default: 25 35 45 55; for the others, 50")
    parser.add_argument("--seed", type=int, default=0, help="the first; each case takes another")
    arguments = parser.parse_args()
    snrs = arguments.snr or ([25, 35, 45, 55] if arguments.what == "stated" else [50])
    cases = [
        (*each, arguments.seed + k % 5) for k, each in enumerate(product(arguments.amplifiers or NAMES, snrs))
    ]
    found: list[Any] = []
    if arguments.what == "stated":
        print("amplifier, SNR, then ACLR and EVM: stated, at worst, and true")
        for s in _each(statement, cases):
            print(f"{s.name:20}{_cells(s.snr_db, *s.stated, *s.passed, *s.true)}", flush=True)
            found.append(s)
        limits = list(honesty(found))
    elif arguments.what == "receiver":
        print("amplifier and fault, then the true ACLR and EVM, and the loss")
        names = arguments.amplifiers or [
            "doherty-two-path",
            "generalized-memory",
            "saleh",
            "wiener-hammerstein",
        ]
        jobs = [(name, fault, snrs[0], arguments.seed) for name, fault in product(names, FAULTS)]
        for (name, fault, *_), (reading, _) in zip(jobs, _each(through_receiver, jobs), strict=True):
            if fault == "clean":
                clean = reading
            found.append(loss_db(reading, clean))
            print(f"{name:20}{fault:20}{_cells(*reading[:2], found[-1])}", flush=True)
        limits = [("the worst loss against a clean capture, dB", max(found), 3)]
    else:
        print("amplifier, then ACLR and NMSE: textbook, one capture, refined; multipliers; back-off's excess")
        for c in _each(contest, cases):
            figures = (f for each in (c.textbook, c.first, c.refined) for f in (each.aclr_db, each.nmse_db))
            print(f"{c.name:20}{_cells(*figures)}{c.multipliers:5}{_cells(c.back_off_db)}", flush=True)
            found.append(c)
        limits = list(standing(found))
    for name, value, most in limits:
        print(f"{name}: {value:.2f}, of at most {most:g}")
    sys.exit(any(value > most for _, value, most in limits))


if __name__ == "__main__":
    main()
