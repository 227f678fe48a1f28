"""The live loop on simulated benches, whose captures each have a new delay, phase and gain.

python benchmarks/live.py transmitters [--seeds 4000 4008]  beside one `refine`, and its figures beside the truth
python benchmarks/live.py arena                             needs the extra `arena`
python benchmarks/live.py noise                             the measurement alone, ever further under the noise
"""

import argparse
import logging
import warnings
from collections.abc import Callable

import numpy as np
from reference import Wave
from transmitters import transmitter

import vldpd
from vldpd.model.analysis.bands import Bands
from vldpd.model.analysis.metrics import score
from vldpd.model.analysis.repeats import bench_figures

CAPTURES, ARENA_NOISE_DB, GAIN_SPREAD_DB = 8, 40, 1.0


def _noise(random: np.random.Generator, count: int, rms: float) -> Wave:
    return random.normal(size=(count, 2)) @ [1, 1j] * rms / np.sqrt(2)


class Bench:
    def __init__(self, amplifier: Callable[[Wave], Wave], snr_db: float, seed: int) -> None:
        self._amplifier, self._snr_db, self._random = amplifier, snr_db, np.random.default_rng(seed)
        self.played: list[Wave] = []

    def __call__(self, u: Wave) -> Wave:
        self.played.append(u)
        delay, turn, gain_db = self._random.uniform([0, 0, -GAIN_SPREAD_DB], [len(u), 1, GAIN_SPREAD_DB])
        y = np.fft.ifft(
            np.fft.fft(self._amplifier(u)) * np.exp(2j * np.pi * (turn - np.fft.fftfreq(len(u)) * delay))
        )
        return (y + _noise(self._random, len(y), y.std() * 10 ** (-self._snr_db / 20))) * 10 ** (gain_db / 20)

    def most_db(self, x: Wave) -> list[float]:
        """The highest peak and mean power that it got, over those of x."""
        sizes = (lambda u: np.abs(u).max(), np.linalg.norm)
        return [20 * np.log10(max(map(size, self.played)) / size(x)) for size in sizes]


def transmitters(seeds: range, multipliers: int, structure: str) -> None:
    print("ACLR in dBc. The first three are true, on a fresh signal; the next two are on the stimulus.")
    print("seed  one capture  one refine    live    true  stated   noise  calls  peak  mean")
    gains, both = [], []
    for seed in seeds:
        case = transmitter(seed)
        x, settings = case.x, case.settings | {"multipliers": multipliers, "structure": structure}
        bench = Bench(case.amplifier, case.snr_db, seed)
        first = vldpd.design_from_capture(x, bench(x), **settings)
        second = first.refine(x, bench(first.plan.apply(x, loop=True)))
        bench = Bench(case.amplifier, case.snr_db, seed)
        live = vldpd.design(bench, x, captures=CAPTURES, **settings)
        one, two, last = (case.truth(each.plan.apply).aclr_db for each in (first, second, live))
        true = case.reading(x, case.amplifier(live.plan.apply(x, loop=True)), whole=True).aclr_db
        bound = " <"[any("aclr_" in key for key in live.history.measured[-1].figures.bounds)]
        noise_db, (peak_db, mean_db) = (
            10 * np.log10(case.bandwidth / case.sample_rate) - case.snr_db,
            bench.most_db(x),
        )
        print(
            f"{seed:4}{one:13.1f}{two:12.1f}{last:8.1f}{true:8.1f}  "
            f"{bound}{live.fixed.score.aclr_db:5.1f}{noise_db:8.1f}"
            f"{len(bench.played):7}{peak_db:6.1f}{mean_db:6.1f}",
            flush=True,
        )
        gains.append(two - last)
        both.append((two, last))
    medians = np.median(both, axis=0)
    print(f"median ACLR {medians[0]:.1f} after one refine, and {medians[1]:.1f} live")
    print(f"gain over one refine: median {np.median(gains):.1f} dB, least {min(gains):.1f}")


def _noisy(amplifier: Callable[[Wave], Wave]) -> Callable[[Wave], Wave]:
    """With noise alone. The Arena's EVM counts the amplifier's own delay, which a bench's delay would hide."""
    random = np.random.default_rng(0)
    return lambda u: (y := amplifier(u)) + _noise(random, len(u), y.std() * 10 ** (-ARENA_NOISE_DB / 20))


def arena() -> None:
    from arena_plant import Arena

    logging.basicConfig(level=logging.INFO, format="%(message)s")  # it takes minutes
    plant = Arena()
    x, bench = plant.data["x_train"], _noisy(plant)
    design = vldpd.design(bench, x, captures=CAPTURES, **plant.settings)
    judged, stated = plant.judge(design.plan.apply(plant.data["x_test"]), "test"), design.fixed.score
    print(f"{len(design.history.rounds) + 1} captures, {design.plan.multiplications} multiplications")
    print(
        "by the Arena's metrics, on its test split:", {key: round(value, 2) for key, value in judged.items()}
    )
    print(f"as measured on the training split: ACLR {stated.aclr_db:.2f}, EVM {stated.evm_db:.2f}")


def noise(draws: int = 100) -> None:
    """White error under white noise at −50 dBc, in 16,384 samples of which a channel is a fifth."""
    x, bands, random = vldpd.ofdm(), Bands(0.19, 0.19, 0.21), np.random.default_rng(0)
    rms = x.std() * 10 ** (-50 / 20) / np.sqrt(bands.main)
    print("captures  dB under the noise  stated less true ACLR: least, most  share stated as a bound")
    for count in (2, 3):
        for depth_db in (0, 6, 12, 18):
            errors, bounds = [], 0
            for _ in range(draws):
                y = x + _noise(random, len(x), rms * 10 ** (-depth_db / 20))
                found = bench_figures(x, x, [y + _noise(random, len(x), rms) for _ in range(count)], bands)
                errors.append(found.score.aclr_db - score(x, x, y, bands).aclr_db)
                bounds += {"aclr_lower_db", "aclr_upper_db"} <= set(found.bounds)
            print(
                f"{count:8}{depth_db:20}{min(errors):30.1f}{max(errors):6.1f}{bounds / draws:25.2f}",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=("transmitters", "arena", "noise"))
    parser.add_argument("--seeds", type=int, nargs=2, default=(4000, 4008), metavar=("FIRST", "STOP"))
    parser.add_argument("--multipliers", type=int, default=48)
    parser.add_argument("--structure", default="auto", help="gmp is several times quicker")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", vldpd.VldpdWarning)
    if arguments.part == "transmitters":
        transmitters(range(*arguments.seeds), arguments.multipliers, arguments.structure)
    else:
        {"arena": arena, "noise": noise}[arguments.part]()


if __name__ == "__main__":
    main()
