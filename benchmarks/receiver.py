"""A receiver's faults on the random transmitters: whether they are named, and what they leave.

python benchmarks/receiver.py clean     clean captures must draw no warning, and no correction; 2 minutes
python benchmarks/receiver.py samples   each fault, by the error that it leaves in the capture; 3 minutes
python benchmarks/receiver.py cores     each fault, by the true ACLR and EVM of the core; 15 minutes

Each transmitter has faults of other sizes. Exits 1 if a limit is missed.
"""

import argparse
import sys
import warnings
from collections.abc import Callable

import numpy as np
from amplifiers import Case
from numpy.fft import fft, fftfreq, ifft
from reference import Wave
from transmitters import transmitter

import vldpd
from vldpd.model.captures import Conditioned, condition

FLOOR_DB, MOST_LOSS_DB = -60.0, 3.0
Random = np.random.Generator


def _word_late(y: Wave, random: Random) -> Wave:
    return y.imag + 1j * np.roll(y.real, -1)


def _skew(y: Wave, random: Random) -> Wave:
    late = random.choice([-1, 1]) * np.exp(random.uniform(np.log(0.05), np.log(8)))
    return y.real + 1j * ifft(fft(y.imag) * np.exp(-2j * np.pi * fftfreq(len(y)) * late)).real


def _gain_steps(y: Wave, random: Random) -> Wave:
    for at in random.uniform(0.05, 0.95, random.integers(1, 4)):
        step_db = random.choice([-1, 1]) * np.exp(random.uniform(np.log(0.25), np.log(4)))
        ratio = 10 ** (step_db / 20) * np.exp(0.05j * step_db * random.normal())
        y = y * np.where(np.arange(len(y)) < at * len(y), 1, ratio)
    return y


def _spurs(y: Wave, random: Random) -> Wave:
    rms = y.std()
    for frequency in random.uniform(-0.35, 0.35, random.integers(1, 4)):
        turns = frequency * np.arange(len(y)) + random.random()
        y = y + rms * 10 ** (random.uniform(-42, -20) / 20) * np.exp(2j * np.pi * turns)
    return y


def _corrupt(y: Wave, random: Random) -> Wave:
    """Some are past the signal's range, as when a word's top bit flips."""
    y, count = y.copy(), random.integers(5, 40)
    reach = np.abs(y).max() * random.choice([1, 1, 16])
    y[random.choice(len(y), count, replace=False)] = reach * random.uniform(-1, 1, (count, 2)) @ [1, 1j]
    return y


def _all(y: Wave, random: Random) -> Wave:
    return _corrupt(_skew(_spurs(_gain_steps(y, random), random), random), random)


# Each with the words that its warnings must have.
FAULTS: dict[str, tuple[Callable[[Wave, Random], Wave], tuple[str, ...]]] = {
    "a word late": (_word_late, ("skew",)),
    "skew": (_skew, ("skew",)),
    "gain steps": (_gain_steps, ("of the gain",)),
    "spurs": (_spurs, ("spur",)),
    "corrupt": (_corrupt, ("corrupt",)),
    "all at once": (_all, ("skew", "of the gain", "spur", "corrupt")),
}


def _captured(case: Case, seed: int, played: Wave) -> Wave:
    """With a delay, a gain and a phase of its own."""
    random = np.random.default_rng([seed, 1])
    delay, gain_db, phase = random.uniform((-200, -30, 0), (200, 0, 360))
    receiver = vldpd.Receiver(
        snr_db=case.snr_db, delay=delay, gain_db=gain_db, phase_degrees=phase, seed=seed
    )
    return receiver(case.amplifier(played))


def _predistorted(case: Case) -> Wave:
    """By iterative learning control, with the drive limited."""
    u, gain = case.x, np.vdot(case.x, case.amplifier(case.x)) / np.vdot(case.x, case.x)
    for _ in range(6):
        u = u + 0.7 * (case.x - case.amplifier(u) / gain)
        u /= np.maximum(np.abs(u) / (1.4 * np.abs(case.x).max()), 1)
    return u


def clean(seeds: range) -> bool:
    """Without predistortion and with it, the latter held against both the stimulus and what was played."""
    alarms = 0
    for seed in seeds:
        case = transmitter(seed)
        played = _predistorted(case)
        bare, linear = _captured(case, seed, case.x), _captured(case, seed + 1, played)
        for x, y, linearized in ((case.x, bare, False), (case.x, linear, True), (played, linear, False)):
            taken = condition(
                x, y, sample_rate=case.sample_rate, bandwidth=case.bandwidth, linearized=linearized
            )
            said = [
                *(each for each in taken.warnings if "exchanged" not in each or x is not played),
                *(
                    each
                    for each in taken.notes
                    if any(word in each for word in ("wander", "drift", "offset"))
                ),
            ]
            said += [f"a passband of {taken.passband}"] * (taken.passband != (-0.5, 0.5))
            if said:
                alarms += 1
                print(
                    seed, case.parts, "bare" if y is bare else f"predistorted {linearized}", said, flush=True
                )
    print(f"{alarms} of {3 * len(seeds)} clean captures drew a warning or a correction")
    return not alarms


def _difference_db(faulty: Conditioned, good: Conditioned) -> float:
    """Beside a gain and a small delay."""
    first = max(faulty.start, good.start) + 64
    stop = min(each.start + len(each.pa_output) for each in (faulty, good)) - 64
    a, b = (each.pa_output[first - each.start : stop - each.start] for each in (faulty, good))
    turn = 2j * np.pi * fftfreq(len(b))
    columns = np.stack([ifft(fft(b) * turn**k) for k in range(4)], axis=1)[64:-64]
    return float(
        10
        * np.log10(np.var(a[64:-64] - columns @ np.linalg.lstsq(columns, a[64:-64])[0]) / np.var(a) + 1e-12)
    )


def _named(said: list[str], words: tuple[str, ...]) -> bool:
    """Each fault, and nothing else."""
    return all(any(word in each for each in said) for word in words) and all(
        any(word in each for word in words) for each in said
    )


def faulty(seeds: range, names: list[str], cores: bool) -> bool:
    def outcome(case: Case, y: Wave) -> tuple[Conditioned, np.ndarray]:
        taken = condition(case.x, y)
        if not cores:
            return taken, np.zeros(2)
        with warnings.catch_warnings(action="ignore", category=vldpd.VldpdWarning):
            design = vldpd.design_from_capture(case.x, y, **case.settings, multipliers=48)
        return taken, np.array(case.truth(design.plan.apply, timed=True)[:2])

    print(
        "seed, fault, and the capture's difference from the clean one"
        + "; true ACLR and EVM, and the loss" * cores
    )
    losses, unnamed = [0.0], 0
    for seed in seeds:
        case = transmitter(seed)
        y = _captured(case, seed, case.x)
        good, best = outcome(case, y)
        print(
            f"{seed:5} {case.parts}; noise {-case.snr_db:.0f} dB" + f"; {best.round(1)}" * cores, flush=True
        )
        for name in names:
            spoil, words = FAULTS[name]
            taken, true = outcome(case, spoil(y, np.random.default_rng([seed, 2])))
            losses.append(float(np.max(true - np.maximum(best, FLOOR_DB))))
            figures = [_difference_db(taken, good), *[*true, losses[-1]] * cores]
            wrong = "" if _named(list(taken.warnings), words) else f"  misnamed: {taken.warnings}"
            unnamed += bool(wrong)
            print(f"      {name:14}{''.join(f'{each:7.1f}' for each in figures)}{wrong}", flush=True)
    print(
        f"misnamed: {unnamed}"
        + f"; the worst loss: {max(losses):.1f} dB, of at most {MOST_LOSS_DB:g}" * cores
    )
    return not unnamed and max(losses) <= MOST_LOSS_DB


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=("clean", "samples", "cores"))
    parser.add_argument("--first", type=int, default=1000, help="seed; those under 1000 are for development")
    parser.add_argument("--count", type=int, help="of transmitters (default: 100, 24 and 6)")
    parser.add_argument("--faults", nargs="+", choices=FAULTS, default=list(FAULTS))
    arguments = parser.parse_args()
    count = arguments.count or {"clean": 100, "samples": 24, "cores": 6}[arguments.what]
    seeds = range(arguments.first, arguments.first + count)
    passed = (
        clean(seeds)
        if arguments.what == "clean"
        else faulty(seeds, arguments.faults, arguments.what == "cores")
    )
    sys.exit(not passed)


if __name__ == "__main__":
    main()
