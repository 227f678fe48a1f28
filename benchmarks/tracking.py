"""The tracker in C on the bit-true core, against simulated transmitters that drift and a feedback path that fails.

    python benchmarks/tracking.py converge     6 updates after a drift, against an offline `refit`
    python benchmarks/tracking.py endure       300 updates in each of three runs with faults
    python benchmarks/tracking.py endure --lasting "gain step"     or with one fault that never ends
    python benchmarks/tracking.py cost         memory, and instructions of an ARM build under qemu

ACLR is that of the bit-true core on a fresh signal, through the amplifier itself. Exits 1 if a limit is missed.
"""

import argparse
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from amplifiers import NAMES, Case, case
from reference import Wave
from scipy.signal.windows import tukey
from tracker_faults import DELAY, FAULTS, LASTING, RUNS, SAMPLES, SNR_DB, Run, drifted, mixed, traffic
from tracker_rig import ARM, InstructionCount, Rig, build_rig, write_tracker
from transmitters import transmitter

import vldpd
from vldpd.outputs.bundle import write_fit
from vldpd.outputs.folder import PLAN

Limits = Iterator[tuple[str, float, float]]  # each figure with its name, and the most that it may be
UPDATES = 6
CORES: dict[str, dict[str, Any]] = {
    "pluto": {"structure": "table", "multipliers": 6, "memories": 16, "target": "xc7"},
    "tables": {"structure": "table", "multipliers": 11, "memories": 16},
    "default": {},
}


@dataclass(frozen=True)
class Radio:
    """A transmitter, the core that was designed from one capture of it, and the tracker built for that."""

    seed: int
    bench: Case
    design: vldpd.Design
    program: Path


def radio_for(name: str, core: str, folder: Path) -> Radio:
    """`name` is a transmitter's seed, or one of NAMES. A design that `folder` holds already is used again."""
    bench, folder = case(name) if name in NAMES else transmitter(int(name)), folder / f"{name}-{core}"
    if not (folder / PLAN).exists():
        settings = {**bench.settings, **CORES[core], "tracking": True}
        design = vldpd.design_from_capture(bench.x, bench.capture(bench.x, 50, 0), **settings)
        write_fit(design, folder, {PLAN: design.plan.to_json()})
    design = vldpd.load_design(folder)
    return Radio(
        NAMES.index(name) if name in NAMES else int(name), bench, design, build_rig(design, folder, "gcc")
    )


def receiver(seed: int, **faults: float) -> vldpd.Receiver:
    return vldpd.Receiver(snr_db=SNR_DB, delay=DELAY, phase_degrees=70, seed=seed, **faults)


def decibels(ratio: float) -> float:
    return float(20 * np.log10(ratio))


def quick_aclr_db(bench: Case, y: Wave) -> float:
    """From one periodogram, since a run needs thousands. The ends are left out, as by `Case.reading`."""
    y = y[len(y) // 8 : -256]
    density, f = (
        np.abs(np.fft.fft(y * tukey(len(y), 0.2))) ** 2,
        np.fft.fftfreq(len(y), 1 / bench.sample_rate),
    )
    lower, main, upper = (
        density[np.abs(f - k * bench.spacing) < bench.bandwidth / 2].sum() for k in (-1, 0, 1)
    )
    return float(10 * np.log10(max(lower, upper) / main))


def converge(radio: Radio) -> Limits:
    """The tracker hears the stimulus in a loop. `refit` has one capture of all of it, through a sound receiver."""
    later, design, x = drifted(radio.bench), radio.design, radio.bench.x
    bypass, level = design.plan.bypassing(design.plan.coefficients), x.std() / later.amplifier(x).std()

    @cache
    def aclr_db(image: vldpd.CoefficientImage) -> float:
        return quick_aclr_db(later, later.amplifier(design.plan.loaded(image).apply(later.fresh)))

    def heard(u: Wave, listen: vldpd.Receiver) -> Wave:
        return level * listen(later.amplifier(u))

    offline = aclr_db(design.refit(x, receiver(1)(later.amplifier(design.plan.apply(x)))))
    for name, start, listen, most in (
        ("after a drift", design.plan.coefficients, receiver(1), 1),
        ("with an image", design.plan.coefficients, receiver(1, image_db=-30), 3),
        ("from the bypass", bypass, receiver(1), 3),
    ):
        with Rig(design, [radio.program], start) as rig:
            said = [rig.step(x, partial(heard, listen=listen), round(DELAY)) for _ in range(UPDATES)]
        tracked = aclr_db(rig.image)
        print(f"  {name}: from {aclr_db(start):.1f} to {tracked:.1f}; refit {offline:.1f};", ", ".join(said))
        yield f"{name}: behind refit, dB", tracked - offline, most


def endure(radio: Radio, name: str, run: Run, updates: int) -> Limits:
    """Each set is judged on the amplifier as it was for that update, with the design's kind of signal.

    Through a spell of more drive the tracker may hold its set, or follow. A set is judged at the drive that it is for.
    """
    plan, random = radio.design.plan, np.random.default_rng([radio.seed, 1])
    bench = replace(radio.bench, fresh=radio.bench.fresh[:SAMPLES])
    image = 10 ** (random.uniform(-40, -25) / 20) * np.exp(2j * np.pi * random.random())
    rms, usual, cable = (
        bench.x.std(),
        bench.amplifier(bench.x).std(),
        vldpd.Receiver(delay=DELAY, phase_degrees=70),
    )

    def amplified(u: Wave, share: float, drive_db: float) -> Wave:
        u = mixed(u, image, 0.03 * rms) if run.mixer == "transmitter" else u
        return drifted(bench, share).amplifier(u * 10 ** (drive_db / 20))

    def feedback(u: Wave, number: int) -> Wave:
        fault = FAULTS[run.fault(number)]
        y = fault.antenna(cable(amplified(u, run.share(number), fault.drive_db)) / usual, bench, random)
        y = y + random.normal(size=(len(y), 2)) @ [1, 1j] * 10 ** (-SNR_DB / 20) / np.sqrt(2)
        return rms * fault.receiver(mixed(y, image, 0.03j) if run.mixer == "receiver" else y, bench, random)

    outputs = {"bypass": bench.fresh, "designed": plan.apply(bench.fresh)}

    @cache
    def aclr_db(which: str, share: float, drive_db: float) -> float:
        return quick_aclr_db(bench, amplified(outputs[which], share, drive_db))

    said: Counter[str] = Counter()
    rows, drives, peaks, which = [], [0.0], [np.abs(outputs["designed"]).max()], "designed"
    followed_db = 0.0
    with Rig(radio.design, [radio.program]) as rig:
        for number in range(updates):
            before, x = rig.image, FAULTS[run.fault(number)].signal(traffic(bench, random), bench, random)
            reason = rig.step(x, partial(feedback, number=number))
            said[f"{run.fault(number)}: {reason}"] += 1
            if reason == "updated" or not FAULTS[run.fault(number)].drive_db:
                followed_db = FAULTS[run.fault(number)].drive_db
            if rig.image != before:
                outputs[which := str(number)] = played = rig.plan.apply(bench.fresh)
                drives.append(abs(decibels(played.std() / outputs["designed"].std())))
                peaks.append(max(np.abs(played.real).max(), np.abs(played.imag).max()))
            rows.append(
                [aclr_db(each, run.share(number), followed_db) for each in (which, "designed", "bypass")]
            )
    tracked, untracked, bare = np.transpose(rows)
    stayed = [min(pair) for pair in pairwise(tracked - untracked)]
    print(f"  {name}:", dict(said))
    print("    median ACLR tracked, designed and bypassed:", np.median(rows, axis=0).round(1), end="; ")
    print(f"nearest the limits at updates {np.argmax(tracked - bare)} and {np.argmax(stayed)}")
    yield f"{name}: worse than the bypass, dB", max(tracked - bare), 0
    yield f"{name}: worse than the designed set for two updates, dB", max(stayed), 3
    yield f"{name}: change of the mean drive, dB", max(drives), 0.3
    yield f"{name}: peak over full scale, dB", decibels(max(peaks) / plan.full_scale), -0.001


def cost(radio: Radio) -> Limits:
    """The costlier of the first two updates after a drift, for a Zynq's processor."""
    later, listen, x = drifted(radio.bench), receiver(1), radio.bench.x
    level = x.std() / later.amplifier(x).std()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        program = build_rig(radio.design, folder, *ARM)
        subprocess.run([*ARM, "-O2", "-c", *write_tracker(radio.design, folder)], cwd=folder, check=True)
        sizes = subprocess.check_output(["arm-linux-gnueabihf-size", "-t", *folder.glob("*.o")], text=True)
        yield "code and memory, kB", int(sizes.splitlines()[-1].split()[3]) / 1000, 200
        counts = []
        for updates in range(3):
            with (
                InstructionCount(folder) as count,
                Rig(radio.design, ["qemu-arm", *count.options, program]) as rig,
            ):
                for _ in range(updates):
                    assert (
                        rig.step(x, lambda u: level * listen(later.amplifier(u)), round(DELAY)) == "updated"
                    )
            counts.append(count.total)
    yield "millions of instructions in an update", np.diff(counts).max() / 1e6, 80


def limits_of(radio: Radio, arguments: argparse.Namespace) -> Limits:
    for name, measure in (("converge", converge), ("cost", cost)):
        if name in arguments.what:
            yield from measure(radio)
    if "endure" not in arguments.what:
        return
    runs = {name: LASTING[name] for name in arguments.lasting} or {
        name: RUNS[name] for name in arguments.runs
    }
    for name, run in runs.items():
        yield from endure(radio, name, run, arguments.updates)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", nargs="+", choices=("converge", "endure", "cost"))
    parser.add_argument("--amplifiers", nargs="+", metavar="SEED_OR_NAME", help="default: seeds 1201 to 1212")
    parser.add_argument("--core", choices=CORES, help="default: tables; for the cost, pluto")
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=RUNS)
    parser.add_argument("--lasting", nargs="+", choices=LASTING, default=())
    parser.add_argument("--updates", type=int, default=300)
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="for the designs, which the next run then uses"
    )
    arguments = parser.parse_args()
    costing = arguments.what == ["cost"]
    worst: dict[tuple[str, float], list[float]] = {}
    warnings.simplefilter("ignore", vldpd.VldpdWarning)
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.amplifiers or (
            ["doherty-two-path"] if costing else map(str, range(1201, 1213))
        ):
            core = arguments.core or ("pluto" if costing else "tables")
            radio = radio_for(name, core, arguments.keep or Path(scratch))
            print(name, radio.bench.parts)
            for limit, value, most in limits_of(radio, arguments):
                print(f"    {limit}: {value:.2f}", "MISSED" * int(value > most), flush=True)
                worst.setdefault((limit, most), []).append(value)
    for (limit, most), values in worst.items():
        print(f"{limit}: median {np.median(values):.2f}, worst {max(values):.2f}, of at most {most:g}")
    sys.exit(any(max(values) > most for (_, most), values in worst.items()))


if __name__ == "__main__":
    main()
