import re
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest

from support.random_plans import small_plan
from vldpd.hdl.pipeline import latency
from vldpd.hdl.verilog import to_verilog
from vldpd.model.errors import CheckError, InputError
from vldpd.sim.cache import cache_folder
from vldpd.sim.verify import SIMULATORS, verify

PLAN = small_plan()
CHANGES = [{"coefficient": 1239}, {"mode": "half_up"}, {"delay": 21}]


@cache
def export():
    return to_verilog(PLAN)


@pytest.fixture
def core(tmp_path):
    path = tmp_path / "my cores" / "core 1.v"
    path.parent.mkdir()
    path.write_text(export())
    return path


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_a_true_core_passes(simulator, core):
    signal = PLAN.encode(0.5 * np.exp(0.1j * np.arange(50)))
    result = verify(PLAN, core, signal=signal, simulator=simulator, samples=100)
    assert result.simulator.lower().startswith(simulator)
    assert result.words > 600
    assert result.stimuli == (
        *("signal", "noise of mixed levels", "full-range noise", "corners", "impulses"),
        *("gaps and stalls", "reset in mid-stream"),
    )


@pytest.mark.parametrize("change", CHANGES, ids=str)
@pytest.mark.parametrize("simulator", SIMULATORS)
def test_a_changed_plan_fails_at_its_first_differing_word(simulator, change, core):
    other = small_plan(**change)
    signal = np.random.default_rng(0).integers(-20000, 20000, (300, 2))
    built, wanted = PLAN.run(signal), other.run(signal)
    first = np.flatnonzero((built != wanted).any(axis=1))[0]
    message = (
        f"stimulus 'signal', sample {first}: the core gave (I, Q) = {tuple(built[first].tolist())}, "
        f"but the plan gives {tuple(wanted[first].tolist())}"
    )
    with pytest.raises(CheckError, match=re.escape(message)):
        verify(other, core, signal=signal, simulator=simulator, samples=300)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("m_axis_tlast", "other", "no 1-bit port m_axis_tlast"),
        ("posedge", "negedge", "one clock and no asynchronous reset"),
        ("assign rst = ~aresetn;", "absent part(aresetn, rst);", "module absent, and does not"),
    ],
)
def test_amaranth_says_what_it_cannot_simulate(old, new, message, core):
    core.write_text(export().replace(old, new))
    with pytest.raises(CheckError, match=message):
        verify(PLAN, core, simulator="amaranth")


WIRES = {
    "resetn": "aresetn",
    "take": "m_axis_tready",
    "m_axis_tdata": "data",
    "m_axis_tvalid": "valid",
    "m_axis_tlast": "last",
    "offer": "s_axis_tvalid",
    "s_axis_tready": "room",
}
FAULTS = [
    ({"m_axis_tvalid": "0"}, "hangs or lost a word"),
    ({"m_axis_tvalid": "valid & m_axis_tready"}, "hangs or lost a word"),
    ({"m_axis_tvalid": "valid | clock == 1"}, "an extra word"),
    ({"m_axis_tvalid": "valid & clock != 50"}, "the core gave"),
    ({"m_axis_tvalid": "valid & !(stalled & !m_axis_tready)"}, "tvalid fell during a stall"),
    ({"m_axis_tdata": "data ^ stalled"}, "changed during a stall"),
    ({"m_axis_tlast": "0"}, "m_axis_tlast is 0"),
    ({"resetn": "aresetn | clock > 0"}, "'full-range noise', sample 0"),
    ({"resetn": "aresetn | valid"}, "'reset in mid-stream', sample 0"),
    ({"offer": "s_axis_tvalid & clock[0]", "s_axis_tready": "room & clock[0]"}, "held back samples"),
    ({"m_axis_tdata": "clock == 40 ? 32'bx : data"}, "m_axis_tdata is X or Z"),
]


def faulty(faults):
    """A true core inside a wrapper. The file fault.hex picks one of `faults`, so that one build has them all."""

    def driver(wire):
        cases = [f"fault[0] == {k} ? ({each[wire]}) : " for k, (each, _) in enumerate(faults) if wire in each]
        return f"assign {wire} = {''.join(cases)}{WIRES[wire]};"

    return f"""{export()}
    module faulty(input aclk, aresetn, s_axis_tvalid, s_axis_tlast, m_axis_tready, input [31:0] s_axis_tdata,
                  output s_axis_tready, m_axis_tvalid, m_axis_tlast, output [31:0] m_axis_tdata);
      wire resetn, take, valid, last, offer, room;
      wire [31:0] data;
      reg [15:0] clock = 0;
      reg stalled = 0;
      reg [7:0] fault [0:0];
      initial $readmemh("../fault.hex", fault);
      always @(posedge aclk) begin clock <= clock + 1; stalled <= aresetn & valid & !m_axis_tready; end
      vldpd_core core(.aclk(aclk), .aresetn(resetn), .s_axis_tdata(s_axis_tdata), .s_axis_tvalid(offer),
        .s_axis_tready(room), .s_axis_tlast(s_axis_tlast), .m_axis_tdata(data), .m_axis_tvalid(valid),
        .m_axis_tready(take), .m_axis_tlast(last));
      {"".join(map(driver, WIRES))}
    endmodule
    """


@pytest.fixture
def with_fault(core, monkeypatch):
    def check(index, simulator):
        core.write_text(faulty(FAULTS if simulator == "icarus" else FAULTS[:-1]))
        (core.parent / "fault.hex").write_text(f"{index:x}\n")
        return verify(PLAN, core, simulator=simulator, samples=64)

    monkeypatch.setattr(tempfile, "tempdir", str(core.parent))
    monkeypatch.setattr("vldpd.sim.verify.LONG_SAMPLES", 0)  # so that Verilator takes the compiled harness
    return check


@pytest.mark.parametrize(
    ("simulator", "index"),
    [("icarus", k) for k in range(len(FAULTS))] + [("verilator", k) for k in range(len(FAULTS) - 1)],
)
def test_both_benches_notice_protocol_faults(simulator, index, with_fault):
    with pytest.raises(CheckError, match=FAULTS[index][1]):
        with_fault(index, simulator)


def test_both_benches_agree_on_a_true_core(with_fault):
    slow, compiled = (with_fault(255, simulator) for simulator in ("icarus", "verilator"))
    assert slow.latency == compiled.latency == latency(PLAN)
    assert abs(slow.words - compiled.words) < 2 * latency(PLAN)  # the words that a reset cuts off vary


def test_a_million_samples_stream_and_a_late_fault_is_found(core):
    core.write_text(to_verilog(PLAN, lanes=4, tready=False))
    said = []
    assert verify(PLAN, core, simulator="verilator", samples=10**6, progress=said.append).words > 1_500_000
    assert said[-1].startswith("streaming")
    signal = np.zeros((100_000, 2), int)
    signal[99_001:] = 9000
    with pytest.raises(CheckError, match="'signal', sample 99021: the core gave"):
        verify(small_plan(delay=21), core, signal=signal, simulator="verilator", samples=len(signal))


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_a_file_that_does_not_compile(simulator, core):
    core.write_text(export()[:3000])
    with pytest.raises(CheckError, match=r"core 1\.v: it does not compile"):
        verify(PLAN, core, simulator=simulator)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("m_axis_tlast", "other", "no 1-bit port m_axis_tlast"),
        ("endmodule", "initial #1 $finish; endmodule", "ended early"),
    ],
)
def test_a_file_that_cannot_be_driven(old, new, message, core):
    core.write_text(export().replace(old, new))
    with pytest.raises(CheckError, match=message):
        verify(PLAN, core, simulator="icarus")


def test_concurrent_builds_in_folders_with_spaces_are_kept(core, monkeypatch):
    def compiles(_=None):
        said = []
        verify(PLAN, core, simulator="verilator", samples=64, progress=said.append)
        return any("compiling" in line for line in said)

    # The run-time library is slow to build, so the new cache starts with it.
    compiles()
    folder = core.parent / "my cache"
    shutil.copytree(
        cache_folder(), folder, ignore=shutil.ignore_patterns("*-simulation", "*-streaming", "*.tmp")
    )
    monkeypatch.setenv("VLDPD_CACHE", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(core.parent))
    with ThreadPoolExecutor() as pool:
        assert any(list(pool.map(compiles, range(2))))
    assert not compiles()


def test_with_no_tools_amaranth_checks(core, monkeypatch):
    monkeypatch.setenv("PATH", str(core.parent))
    said = []
    assert verify(PLAN, core, samples=64, progress=said.append).simulator.startswith("Amaranth")
    assert "install g++" in said[0]
    with pytest.raises(InputError, match="install Icarus"):
        verify(PLAN, core, simulator="icarus")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"simulator": "verilater"}, "did you mean 'verilator'"),
        ({"samples": 0}, "at least 1"),
        ({"signal": np.zeros((0, 2), int)}, "empty"),
        ({"signal": np.zeros(8)}, "integer words"),
        ({"verilog": "absent.v"}, "cannot read"),
    ],
)
def test_bad_input(options, message, core):
    with pytest.raises(InputError, match=message):
        verify(PLAN, **{"verilog": core} | options)
