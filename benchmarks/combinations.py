"""Random combinations of every option, each exported and run in Icarus Verilog, which sees X.

    python benchmarks/combinations.py [--count 200] [--first 0] [--log FILE] [--verify SIMULATOR]

Each core is read by the static check of `vldpd verify`, and then plays its bundle's testbench. With --log, seeds
that the file lists as passed are skipped, so a stopped run goes on; take a new file after a change to the code.
--verify adds all of `vldpd verify`, which takes several times as long. The exit status is 1 if any core fails.
"""

import argparse
import random
import re
import subprocess
import sys
import tempfile
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from vldpd import CheckError, to_verilog
from vldpd.hdl.ip.exported import ExportedCore
from vldpd.hdl.ip.package import package_files
from vldpd.hdl.ip.vectors import stimulus_codes
from vldpd.hdl.options import CoreOptions
from vldpd.model.form.branches import DIRECT, slope
from vldpd.model.form.compensator import Coefficient, Compensator
from vldpd.model.form.levels import Levels
from vldpd.model.form.reduction import Reduction
from vldpd.model.form.structures import gain_table
from vldpd.model.form.terms import Term, envelope, parse_feature, slow
from vldpd.model.plan import Plan
from vldpd.model.plan.families import FAMILIES, FamilyName
from vldpd.model.quantizer import quantize
from vldpd.model.quantizer.words import WordLengths
from vldpd.sim.portability import check_portability
from vldpd.sim.stimuli import memory_span
from vldpd.sim.verify import SIMULATORS, verify

NAME = "vldpd_core"
TRANSFERS = 96  # beyond the longest delay: the testbench's 32 extremes, then noise
POLYNOMIALS = (
    Term(),
    Term((), "x", 1),
    Term((), "x", 40),  # far enough for a delay in RAM, also on two lanes
    Term(envelope(1), "x"),
    Term(envelope(2), "x"),
    Term(envelope(2, 1), "x"),
    Term(parse_feature("i[n] q[n-1]"), branch="slope"),
    Term(slow(64), "x"),
    Term(parse_feature("held64[n]"), "x"),
)


@dataclass(frozen=True)
class Combination:
    seed: int
    target: FamilyName
    words: WordLengths
    options: CoreOptions
    loadable: bool
    shift_add: bool
    tables: int
    limiter: bool
    pulse_generators: tuple[int, ...]  # in each stage of crest factor reduction

    def plan(self) -> Plan:
        """Of a few terms with random weights."""
        rng = random.Random(self.seed)
        terms = [Term((), "x"), *rng.sample(POLYNOMIALS, 2 if self.tables else 3)]
        terms += [term for delay in range(self.tables) for term in gain_table(0, delay, 4)]
        if self.tables and not self.loadable and self.seed % 2:
            terms += gain_table(0, -1, 4, of="mid")
        weights = [Coefficient(term, part, rng.gauss(0, 0.03)) for term in terms for part in ("re", "im")]
        levels = Levels(1.0, 0.7, 0.8 if self.limiter else None)
        if stages := len(self.pulse_generators):
            half = rng.choice([4, 9, 20])
            pulse = np.hanning(2 * half + 3)[1:-1] * np.exp(
                rng.choice([0, 0.3j]) * np.arange(-half, half + 1)
            )
            parts = tuple((float(each.real), float(each.imag)) for each in pulse)
            thresholds = (rng.choice([0.2, 0.6]),) * stages
            levels = replace(
                levels, reduction=Reduction(thresholds, self.pulse_generators, parts, rng.choice([1, 2]))
            )
        model = Compensator((), (DIRECT, slope(3)), levels).with_coefficients(weights)
        x = np.random.default_rng(self.seed).normal(scale=0.2, size=(512, 2)) @ [1, 1j]
        family = FAMILIES[self.target]
        return quantize(model, self.words, x, family, shift_add=self.shift_add, reloadable=self.loadable)


def draw(seed: int) -> Combination:
    rng = random.Random(f"options {seed}")
    loadable = rng.random() < 0.5
    words = WordLengths(
        input_bits=rng.choice([8, 10, 12, 14, 16, 18]),
        output_bits=rng.choice([8, 10, 12, 14, 16, 18]),
        table_size=rng.choice([16, 16, 32, 64, 64, 256, 1024]),
        table_addressing=rng.choice(["companded", "power", "magnitude"]),
        table_interpolation=rng.random() < 0.3,
    )
    options = CoreOptions(
        lanes=rng.choice([1, 1, 1, 1, 2, 2, 4, 8]),
        tready=rng.random() < 0.5,
        clocks_per_sample=rng.choice([1, 1, 1, 2, 3, 4, 8]),
        clock_mhz=rng.choice([None, None, 20, 50, 80, 125, 250]),
        tracking=loadable and rng.random() < 0.5,
        restore_on_reset=not loadable or random.Random(f"reset {seed}").random() < 0.5,
    )
    return Combination(
        seed,
        target=rng.choice(sorted(FAMILIES)),
        words=words,
        options=options,
        loadable=loadable,
        shift_add=rng.random() < 0.5,
        tables=rng.choice([0, 0, 1, 2]),
        limiter=rng.random() < 0.3,
        pulse_generators=rng.choice([(), (), (), (1,), (2,), (1, 1)]),
    )


def with_unknown_collisions(verilog: str) -> str:
    """A memory that tells synthesis to ignore a read of the word being written gives X for it."""

    def module(text: str) -> str:
        for array in re.findall(r"no_rw_check.*\n +reg \S+ (\w+) \[", text):
            write = re.search(
                rf"if \(([^;]*?)\)\s+{array}\[([^;]*?)\]\s+<=", text[text.index(f" {array} [") :], re.S
            )
            assert write, f"{array} has no write port"
            collision = rf"<= ({write[1].rpartition('if (')[2]}) && {write[2]} == \2 ? 'bx : \1;"
            text, reads = re.subn(rf"<=\s+({array}\[([^;]*)\]);", collision, text)
            assert reads, f"{array} has no read port"
        return text

    return "endmodule".join(map(module, verilog.split("endmodule")))


def _watching_more(testbench: str, core: ExportedCore) -> str:
    """With a feedback stream, and a failure if a counter or a power meter is ever X."""
    watched = [f"dut.{port}" for port in core.idle_outputs if not port.startswith("s_axil")]
    if core.options.tracking:
        testbench = re.sub(r"\.feedback_tvalid\(.*\)", ".feedback_tvalid(s_axis_tvalid)", testbench)
        watched += [f"dut.stream.capture.control_{name}_power" for name in ("signal", "feedback")]
    checks = (
        f'always @(posedge aclk) if (^{each} === 1\'bx) $fatal(1, "FAIL: {each} is X");\n' for each in watched
    )
    return testbench.replace("endmodule", "".join(checks) + "endmodule")


def play(verilog: str, plan: Plan, folder: Path) -> None:
    """Raises CheckError unless the bundle's testbench passes in Icarus."""
    core = ExportedCore.of(verilog, plan, NAME)
    files = package_files(core, stimulus_codes(core, memory_span(plan) + TRANSFERS * core.lanes), None)
    files[f"{NAME}.v"] = with_unknown_collisions(verilog)
    files[f"{NAME}_tb.v"] = _watching_more(files[f"{NAME}_tb.v"], core)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    for command in (["iverilog", "-g2005", "-o", "tb", f"{NAME}_tb.v", f"{NAME}.v"], ["vvp", "-n", "tb"]):
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if result.returncode:
            break
    if result.returncode or "PASS" not in result.stdout:
        raise CheckError(" ".join((result.stdout + result.stderr).split()))


def check(combination: Combination, folder: Path, simulator: str | None = None) -> None:
    plan = combination.plan()
    verilog = to_verilog(plan, NAME, **asdict(combination.options))
    if unknowns := check_portability(verilog, NAME):
        raise CheckError(unknowns[0])
    play(verilog, plan, folder)
    if simulator:
        (folder / f"{NAME}.v").write_text(verilog, encoding="utf-8")
        verify(plan, folder / f"{NAME}.v", simulator=simulator, samples=64, commits=4)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--log", type=Path)
    parser.add_argument("--verify", choices=SIMULATORS)
    arguments = parser.parse_args()
    log, failures = arguments.log, 0
    done = log.read_text(encoding="utf-8").splitlines() if log and log.exists() else []
    for seed in range(arguments.first, arguments.first + arguments.count):
        line = f"seed {seed} passed" + f", also by verify with {arguments.verify}" * bool(arguments.verify)
        if line in done:
            continue
        try:
            with tempfile.TemporaryDirectory() as scratch:
                check(draw(seed), Path(scratch), arguments.verify)
        except CheckError as error:
            line, failures = f"seed {seed} FAILED: {error}; {draw(seed)}", failures + 1
        print(line, flush=True)
        if log:
            with log.open("a", encoding="utf-8") as file:
                print(line, file=file)
    print(f"{arguments.count - failures} of {arguments.count} combinations gave no wrong word")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
