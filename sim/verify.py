"""Checks a Verilog file against its plan, word for word."""

import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path

import numpy as np

from vldpd.hdl.core import AxiCore
from vldpd.hdl.imported import Fill, ImportedVerilog
from vldpd.hdl.interface import Interface, is_export, read_interface
from vldpd.hdl.names import check_core_name
from vldpd.model.arrays import Integers
from vldpd.model.errors import CheckError, InputError, VldpdWarning, suggestion
from vldpd.model.plan import Plan
from vldpd.model.programs import UnavailableError
from vldpd.sim import amaranth_bench, cocotb_runner, harness, icarus, verilator
from vldpd.sim.bench import BenchJob, Tally
from vldpd.sim.loading_bench import commit_clocks
from vldpd.sim.portability import check_portability
from vldpd.sim.stimuli import LOADING, Stream, filled, make_streams

SIMULATORS = ("verilator", "icarus", "amaranth")  # the best first
SAMPLES, LONG_SAMPLES = 2048, 50_000
COMMITS = 16
Progress = Callable[[str], None]


@dataclass(frozen=True)
class Verification:
    """A check that passed. `latency` is in clocks, as the simulation showed it."""

    simulator: str
    words: int
    stimuli: tuple[str, ...]
    latency: int
    commits: int = 0


def verify(
    plan: Plan,
    verilog: Path,
    *,
    name: str | None = None,
    signal: Integers | None = None,
    simulator: str = "auto",
    samples: int = SAMPLES,
    commits: int = COMMITS,
    seed: int = 0,
    progress: Progress | None = None,
) -> Verification:
    """Simulate the module `name` of the file `verilog`. Raises CheckError unless it gives the plan's words.

    It also does so if the text could mean something else to another tool.

    The file gives the core's options, and its name if none is passed. `signal` is (n, 2)
    input words, of which up to `samples` are played. Above `LONG_SAMPLES`, or where cocotb cannot run,
    Verilator uses the compiled harness. A loadable core is then given random coefficients during traffic,
    at least `commits` times.
    """
    if simulator not in ("auto", *SIMULATORS):
        raise InputError(f"unknown simulator {simulator!r}; {suggestion(simulator, ('auto', *SIMULATORS))}")
    if samples < 1 or seed < 0:
        raise InputError(f"samples is {samples} and seed is {seed}; use at least 1 and at least 0")
    if signal is not None:
        signal = np.asarray(signal)
        if not len(plan.run(signal)):
            raise InputError("the signal to verify with is empty; pass at least one sample")
    try:
        source = Path(verilog).read_bytes()
    except OSError as error:
        raise InputError(f"{verilog}: cannot read ({error.strerror}); run `vldpd verilog` first") from None

    tell = progress or (lambda message: None)
    text = source.decode(errors="replace")
    core = read_interface(text, plan, name)
    check_core_name(core.name)

    def run(choice: str, fill: Fill) -> Verification:
        job, streams = make_streams(plan, signal, samples, seed, core.options)
        job = replace(job, commits=commits)
        label, tally = _simulate(choice, plan, source, core, job, streams, samples > LONG_SAMPLES, fill, tell)
        if tally.waits:
            raise CheckError(
                f"the core held back samples for {tally.waits} clocks, though nothing stalled it"
            )
        stimuli = tuple(dict.fromkeys(stream.burst.stimulus for stream in streams))
        stimuli += (LOADING,) * plan.reloadable
        return Verification(label, tally.words * job.lanes, stimuli, tally.latency, tally.commits)

    def check(choice: str) -> Verification:
        """One random fill shows an unknown word, but could hide an unknown bit."""
        fills: tuple[Fill, ...] = ("zeros", "ones") if unknowns and choice != "icarus" else ()
        try:
            for fill in fills:
                run(choice, fill)
            return run(choice, "random")
        except CheckError as error:
            raise CheckError(f"{error} (perhaps from {unknowns[0]})" if unknowns else str(error)) from None

    *preferred, fallback = SIMULATORS if simulator == "auto" else (simulator,)
    try:
        try:
            unknowns = _read_text(text, core.name)
        except CheckError:
            # A netlist with a vendor's cell models breaks the rules of an export. A simulator with X can judge it.
            if is_export(text) or simulator not in ("auto", "icarus"):
                raise
            with suppress(UnavailableError):
                return run("icarus", "random")
            raise
        for choice in preferred:
            try:
                return check(choice)
            except UnavailableError as error:
                tell(f"not using {choice}: {error}")
        return check(fallback)
    except CheckError as error:
        raise CheckError(f"{verilog}: {error}; export it again from its plan with `vldpd verilog`") from None


def _read_text(text: str, name: str) -> list[str]:
    try:
        return check_portability(text, name)
    except UnavailableError as error:
        warnings.warn(
            f"the Verilog's text was not checked, so only Icarus can show that no word is X: {error}",
            VldpdWarning,
            stacklevel=3,
        )
        return []


def _simulate(
    simulator: str,
    plan: Plan,
    source: bytes,
    core: Interface,
    job: BenchJob,
    streams: list[Stream],
    long: bool,
    fill: Fill,
    tell: Progress,
) -> tuple[str, Tally]:
    name, count = core.name, job.lanes * sum(stream.beats for stream in streams)
    if simulator == "amaranth":
        label = f"Amaranth {metadata.version('amaranth')}"
        design = ImportedVerilog(source, name, AxiCore.ports(plan, core.options), fill)
        tell(f"simulating {count:,} samples in {label}, which is slow: Verilator is much faster")
        return label, amaranth_bench.simulate(plan, filled(job, streams), design)

    tool = verilator if simulator == "verilator" else icarus
    label = tool.label()
    no_cocotb = verilator.cocotb_obstacle() if tool is verilator else None
    if no_cocotb and plan.reloadable:
        raise UnavailableError(f"a loadable core's bus is driven through cocotb, but {no_cocotb}")
    # Far beyond any real run. It ends a loop that takes no simulated time, which no bench can see.
    loading = plan.reloadable * (job.commits + 40) * 4 * commit_clocks(plan, job.latency)
    timeout_s = 120 + (count * job.spacing + loading * job.lanes) * (0.01 + 1e-4 * len(plan.graph.nodes))
    # Windows cannot delete a program that a virus scanner is still reading.
    with tempfile.TemporaryDirectory(prefix="vldpd-", ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch)
        (folder / cocotb_runner.SOURCE_FILE).write_bytes(source)
        streamed = Tally()
        if tool is verilator and (long or no_cocotb):
            program = verilator.build_harness(folder, name, job, tell, fill)
            tell(f"streaming {count:,} samples through {label}")
            streamed = harness.simulate(program, job, streams, folder, 120 + timeout_s / 100)
            if not plan.reloadable:
                return label, streamed
            streams = []  # the harness leaves the bus idle, so the commits remain
        command = (
            verilator.build(folder, name, tell, fill=fill)
            if tool is verilator
            else icarus.build(folder, name)
        )
        if streams:
            tell(
                f"simulating {count:,} samples in {label}" + long * ", which is slow: Verilator streams them"
            )
        if plan.reloadable:
            tell(f"and at least {job.commits:,} commits over the bus, during traffic")
            plan.save(folder / cocotb_runner.PLAN_FILE)
        tally = cocotb_runner.simulate(command, name, filled(job, streams), folder, timeout_s)
        return label, replace(tally, words=tally.words + streamed.words, waits=tally.waits + streamed.waits)
