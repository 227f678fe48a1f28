"""Two simulated amplifiers that a smooth model finds hard, each from one capture with noise 50 dB down.

python benchmarks/hard_curves.py    2 minutes; exits 1 if the knee is over 1 dB behind

A sharp Doherty knee is held against the textbook's fits. Peaks past saturation stand beside clipping at the
saturated power, which a soft limiter only reaches with endless drive.
"""

import sys
import warnings
from collections.abc import Callable

import numpy as np
from amplifiers import Case
from reference import TEXTBOOK, Wave, indirect_learning
from transmitters import RMS, SAMPLE_RATE, noise_signal

import vldpd

_WIDTH, _PAPR_DB = 0.2, 9.0


def _case(amplifier: Callable[[Wave], Wave], seed: int) -> Case:
    x, fresh = (
        noise_signal(np.random.default_rng([seed, count]), count, _WIDTH, _PAPR_DB)
        for count in (16384, 32768)
    )
    return Case(amplifier, x, fresh, SAMPLE_RATE, _WIDTH * SAMPLE_RATE, 1.09 * _WIDTH * SAMPLE_RATE)


def _knee(u: Wave) -> Wave:
    """The peaking amplifier turns on at once, after a weak echo."""
    v = u + 0.02j * np.roll(u, 1)
    r = np.abs(v)
    carrier = r / (1 + (r / 0.5) ** 6) ** (1 / 6)
    return np.exp(1j * np.angle(v)) * (carrier + 0.95 * np.exp(0.3j) * np.maximum(r - 0.42, 0))


def _saturated(past_db: float, smoothness: float, seed: int) -> tuple[Case, float]:
    """With the ACLR that clipping alone would leave."""
    level = RMS * 10 ** ((_PAPR_DB - past_db) / 20)

    def amplifier(u: Wave) -> Wave:
        v = u + 0.05j * (np.roll(u, 1) - u)
        r = np.abs(v) / level
        return v / (1 + r ** (2 * smoothness)) ** (0.5 / smoothness) * np.exp(0.4j * r**2 / (1 + r**2))

    bench = _case(amplifier, seed)
    top = level / abs(np.vdot(bench.x, amplifier(bench.x)) / np.vdot(bench.x, bench.x))
    return bench, bench.reading(bench.fresh, bench.fresh / np.maximum(np.abs(bench.fresh) / top, 1)).aclr_db


def _true_db(bench: Case, y: Wave) -> float:
    with warnings.catch_warnings(action="ignore", category=vldpd.VldpdWarning):
        design = vldpd.design_from_capture(bench.x, y, multipliers=48, **bench.settings)
    return bench.truth(design.plan.apply).aclr_db


def main() -> None:
    bench = _case(_knee, 0)
    y = bench.capture(bench.x, bench.snr_db, 0)
    rows = [
        (
            "sharp knee, textbook",
            min(bench.truth(indirect_learning(each, bench.x, y)).aclr_db for each in TEXTBOOK.values()),
            _true_db(bench, y),
        )
    ]
    for seed, (past_db, smoothness) in enumerate([(1, 2), (1.5, 5), (2, 3)], 1):
        bench, clipped_db = _saturated(past_db, smoothness, seed)
        y = bench.capture(bench.x, bench.snr_db, seed)
        rows.append((f"{past_db} dB past saturation, clipping", clipped_db, _true_db(bench, y)))
    for name, rival_db, true_db in rows:
        print(f"{name} {rival_db:.1f} dBc, vldpd {true_db:.1f}")
    sys.exit(int(rows[0][2] > rows[0][1] + 1))


if __name__ == "__main__":
    main()
