"""Cores and stated figures from one capture and from two, on random simulated transmitters. No figure has a floor.

python benchmarks/unseen.py --save old.json      with an earlier release of vldpd first on PYTHONPATH
python benchmarks/unseen.py --beside old.json    some 5 minutes each; exits 1 if a limit is missed

Each capture has its own delay, phase and gain. Each core is bit-true, and plays a fresh signal.
"""

import argparse
import json
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from amplifiers import Case
from numpy.typing import NDArray
from reference import TEXTBOOK, Wave, indirect_learning
from threadpoolctl import threadpool_limits
from transmitters import transmitter

import vldpd

MULTIPLIERS = 48
ROUNDS = ("one capture", "one refine")
Figures = tuple[float, float]  # ACLR and EVM


class Result(NamedTuple):
    true: Figures
    stated: Figures
    best: Figures
    worst: Figures
    cost: tuple[float, float]  # multipliers, and seconds of the processor


def captured(bench: Case, played: Wave, seed: int) -> Wave:
    random = np.random.default_rng([seed, 1])
    turn = random.uniform(20, 200) * np.fft.fftfreq(len(played)) + random.random()
    y = bench.capture(played, bench.snr_db, seed)
    return random.uniform(0.1, 3) * np.fft.ifft(np.fft.fft(y) * np.exp(-2j * np.pi * turn))


def _result(bench: Case, design: vldpd.Design, started: float) -> Result:
    seconds, fixed = time.process_time() - started, design.fixed
    said = [(each.aclr_db, each.evm_db) for each in (fixed.score, fixed.best, fixed.worst)]
    return Result(bench.truth(design.plan.apply, timed=True)[:2], *said, (design.plan.multipliers, seconds))


def results(seed: int, **settings: Any) -> list[Result]:
    """For each of `ROUNDS`."""
    bench, settings = transmitter(seed), {"multipliers": MULTIPLIERS} | settings
    x, started = bench.x, time.process_time()
    with warnings.catch_warnings(action="ignore", category=vldpd.VldpdWarning):
        first = vldpd.design_from_capture(x, captured(bench, x, 2 * seed), **bench.settings, **settings)
        found, started = _result(bench, first, started), time.process_time()
        second = first.refine(x, captured(bench, first.plan.apply(x), 2 * seed + 1))
    return [found, _result(bench, second, started)]


def textbook_db(seed: int) -> float:
    """The best true ACLR of three fits by indirect learning, in floating point, on an aligned capture."""
    bench = transmitter(seed)
    y = bench.capture(bench.x, bench.snr_db, 2 * seed)
    return min(bench.truth(indirect_learning(each, bench.x, y)).aclr_db for each in TEXTBOOK.values())


def honesty(found: NDArray[np.float64]) -> Iterator[tuple[str, float, float]]:
    """`found` holds a `Result` for each transmitter. Each figure comes with its name, and the most that it may be."""
    true, stated, best, worst, _ = found.transpose(1, 2, 0)
    for k, name in enumerate(("ACLR", "EVM")):
        yield f"{name}: median error of the stated figure, dB", np.median(np.abs(stated[k] - true[k])), 3
        yield f"{name}: share over 4 dB too good", np.mean(true[k] - stated[k] > 4), 0.1
        yield f"{name}: share outside the range", np.mean((true[k] < best[k]) | (true[k] > worst[k])), 0.1
        yield f"{name}: median width of the range, dB", np.median(worst[k] - best[k]), 10


def gains(
    new: NDArray[np.float64], old: NDArray[np.float64], db: float
) -> Iterator[tuple[str, float, float]]:
    aclr, evm = np.median(new[:, 0], axis=0) - np.median(old[:, 0], axis=0)
    yield "median true ACLR against the earlier release, dB", aclr, -db
    yield "median true EVM against it, dB", evm, 0
    yield "the largest loss in either against it, dB", np.max(new[:, 0] - old[:, 0]), 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", nargs=2, type=int, default=(4000, 4024), metavar=("FIRST", "STOP"))
    parser.add_argument("--save", type=Path)
    parser.add_argument("--beside", type=Path, help="what --save wrote for the same seeds")
    arguments = parser.parse_args()
    seeds, table = range(*arguments.seeds), {}
    print("seed, then for each round: ACLR and EVM true, stated, at best and at worst; multipliers, seconds")
    for seed in seeds:
        table[seed] = results(seed)
        print(seed, *(f"{each:.1f}" for each in np.ravel(table[seed])), transmitter(seed).parts, flush=True)
        if arguments.save:
            arguments.save.write_text(json.dumps(table))
    print(f"textbook: median true ACLR {np.median([textbook_db(each) for each in seeds]):.1f}")
    new, missed = np.array(list(table.values())), False
    old = arguments.beside and np.array([json.loads(arguments.beside.read_text())[str(k)] for k in seeds])
    for k, (name, db) in enumerate(zip(ROUNDS, (5, 4), strict=True)):
        limits = list(honesty(new[:, k]))
        for label, found in [("this", new)] + [("earlier", old)] * bool(arguments.beside):
            true, cost = found[:, k, 0], np.median(found[:, k, 4], axis=0)
            print(
                f"{name}, {label}: median {np.median(true, 0).round(1)}, worst {true.max(0).round(1)}", end=""
            )
            print(f", {cost[0]:.0f} multipliers, {cost[1]:.1f} s")
        limits += gains(new[:, k], old[:, k], db) if arguments.beside else []
        for label, value, most in limits:
            print(f"  {label}: {value:.2f}, of at most {most:g}")
            missed |= value > most
    sys.exit(int(missed))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
