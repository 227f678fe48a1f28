"""The writer on designs that are no predistorters: Icarus on its text must equal Amaranth's simulator."""

import operator
import random
import re
import subprocess

import pytest
from amaranth.hdl import Array, Cat, ClockDomain, Const, Instance, Module, Mux, Shape, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.fifo import AsyncFIFO
from amaranth.lib.memory import Memory
from amaranth.sim import Simulator

from support.lint import lint
from vldpd.fpga.synthesis import synthesize
from vldpd.hdl.attributes import KEEP, initialized
from vldpd.hdl.imported import ImportedVerilog
from vldpd.hdl.writer import Annotations, write_verilog
from vldpd.model.errors import VldpdError
from vldpd.sim.portability import check_portability

BINARY = [
    *(operator.add, operator.sub, operator.mul, operator.and_, operator.or_, operator.xor),
    *(operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge),
    lambda a, b: a << b.as_unsigned()[:3],
    lambda a, b: a >> b.as_unsigned()[:3],
    lambda a, b: a.as_unsigned() // b.as_unsigned(),
    lambda a, b: a.as_unsigned() % b.as_unsigned(),
    # Past the end of `a.as_unsigned()`, Amaranth's simulator would read sign bits where its netlist has zeros.
    lambda a, b: Cat(a).bit_select(b.as_unsigned()[:3], 3),
    lambda a, b: Mux(a[0], -a, ~b),
    lambda a, b: Cat(a.any(), b.all(), a.xor(), b[-1].replicate(3)),
    lambda a, b: Value.cast(Array([a, b, a + 1, 5])[b.as_unsigned()[:2]]),
]


class Bench(wiring.Component):
    """`build(m, x)` gives values that all reach the output `y`."""

    def __init__(self, build):
        self._module = m = Module()
        x = Signal(32)
        result = Cat(build(m, x))
        super().__init__({"aclk": wiring.In(1), "x": wiring.In(32), "y": wiring.Out(len(result))})
        m.domains.sync = sync = ClockDomain(local=True)
        m.d.comb += [x.eq(self.x), self.y.eq(result), sync.clk.eq(self.aclk), sync.rst.eq(x[27:].all())]

    def elaborate(self, platform):
        return self._module


def expressions(seed):
    def build(m, x):
        rng = random.Random(seed)

        def shape():
            return Shape(rng.choice([1, 2, 5, 9, 16]), rng.random() < 0.5)

        def tree(depth):
            if depth:
                return rng.choice(BINARY)(tree(depth - 1), tree(rng.randrange(depth)))
            return rng.choice(pool) if rng.random() < 0.8 else Const(rng.randint(-9, 9), shape())

        pool = [Signal(shape(), name="word") for _ in range(6)]
        m.d.comb += [each.eq(x[3 * index :]) for index, each in enumerate(pool)]
        for index in range(40):
            result = Signal(shape(), name=rng.choice(["wire", "a__b", "9"]), init=0)
            with m.If(x[index % 32] | (index % 3 == 0)):
                m.d[rng.choice(["comb", "sync"])] += result.eq(tree(rng.randint(1, 3)))
            pool.append(result)
        return pool

    return build


def memories_and_states(m, x):
    m.submodules.ram = ram = Memory(shape=8, depth=4, init=[1, 2, 3])
    write = ram.write_port(granularity=4)
    reads = [ram.read_port(transparent_for=[write]), ram.read_port(), ram.read_port(domain="comb")]
    m.d.comb += [write.addr.eq(x), write.data.eq(x[2:]), write.en.eq(x[10:]), reads[1].en.eq(x[20] | ~x[21])]
    m.d.comb += [read.addr.eq(x[12 + 2 * index :]) for index, read in enumerate(reads)]
    count = Signal(4, init=3)
    with m.FSM():
        for state, following in ("AB", "BC", "CA"):
            with m.State(state), m.If(x[ord(state) % 8]):
                m.next = following
                m.d.sync += count.eq(count + ord(state))
    return [count, *(read.data for read in reads)]


def awkward_addresses(m, x):
    """Signed words, sums that carry, and a memory that ends before its addresses do."""
    place, now = Signal(signed(3)), Signal(signed(3))
    m.d.sync += place.eq(x[3:])
    m.d.comb += now.eq(x[6:])
    m.submodules.ram = ram = Memory(shape=8, depth=8, init=range(1, 9))
    m.submodules.rom = rom = Memory(shape=8, depth=5, init=range(11, 16))
    write = ram.write_port()
    m.d.comb += [write.addr.eq(place), write.data.eq(x[12:]), write.en.eq(x[20])]
    for address in (place, now, place + now, Const(-2, signed(3))):
        for read in (ram.read_port(transparent_for=[write]), ram.read_port(domain="comb"), rom.read_port()):
            m.d.comb += read.addr.eq(address)
            yield read.data


def two_clocks(m, x):
    m.domains.other = other = ClockDomain(local=True)
    m.domains.falling = falling = ClockDomain(local=True, clk_edge="neg", async_reset=True)
    m.submodules.fifo = fifo = AsyncFIFO(width=8, depth=4, w_domain="sync", r_domain="other")
    count, clear = Signal(5, init=7), Signal()
    m.d.sync += clear.eq(x[12:15].all())
    m.d.falling += count.eq(count + 1)
    m.d.comb += [other.clk.eq(x[9]), falling.clk.eq(x[11]), falling.rst.eq(clear)]
    m.d.comb += [fifo.w_data.eq(x), fifo.w_en.eq(x[8]), fifo.r_en.eq(1)]
    return [Mux(fifo.r_rdy, fifo.r_data, 0), fifo.w_rdy, count]


def in_amaranth(design, inputs):
    outputs = []

    async def bench(context):
        for x in inputs:
            context.set(design.aclk, 0)
            context.set(design.x, x)
            context.set(design.aclk, 1)
            outputs.append(context.get(design.y))

    simulator = Simulator(design)
    simulator.add_testbench(bench)
    simulator.run()
    return outputs


def in_icarus(folder, width, inputs):
    steps = "".join(f'#1 aclk = 0; #1 x = 32\'d{x}; #1 aclk = 1; #1 $display("%h", y);\n' for x in inputs)
    (folder / "tb.v").write_text(
        f"module tb; reg aclk = 0; reg [31:0] x = 32'd{inputs[0]}; wire [{width - 1}:0] y;\n"
        f"top top(.aclk(aclk), .x(x), .y(y)); initial begin {steps} end endmodule"
    )
    subprocess.run(["iverilog", "-g2005", "-o", "tb", "tb.v", "core.v"], cwd=folder, check=True)
    printed = subprocess.run(["vvp", "-n", "tb"], cwd=folder, check=True, capture_output=True, text=True)
    return [int(line, 16) for line in printed.stdout.split()]


DESIGNS = {f"expressions{seed}": expressions(seed) for seed in range(4)}
DESIGNS |= {"memories": memories_and_states, "addresses": awkward_addresses, "clocks": two_clocks}


@pytest.mark.parametrize("name", DESIGNS)
def test_the_text_behaves_as_the_design(name, tmp_path):
    rng = random.Random(0)
    # The first input loads the read ports, which start as X, and gives no edge to the other clocks.
    inputs = [1 << 11, *(rng.getrandbits(32) for _ in range(300))]
    wanted = in_amaranth(Bench(DESIGNS[name]), inputs)
    assert len(set(wanted)) > 30

    design = Bench(DESIGNS[name])
    text = write_verilog(design, "top", Annotations())
    (tmp_path / "core.v").write_text(text)
    assert in_icarus(tmp_path, len(design.y), inputs) == wanted
    assert check_portability(text, "top") == []
    assert "WIDTH" not in lint(tmp_path, "-Wno-fatal")
    if name != "clocks":
        assert in_amaranth(ImportedVerilog(text.encode(), "top", {}), inputs) == wanted


def test_a_memory_is_padded_unless_its_addresses_stay_inside():
    def counter(m, last, step=1, init=0):
        count = Signal(4, init=init)
        m.d.sync += count.eq(Mux(count == last, 0, count + step))
        return count

    def build(m, x):
        bank, stray = Signal(2, init=2), Signal(2)
        with m.If(x[0]):
            m.d.sync += [bank.eq(x[1]), stray.eq(Mux(x[2], bank, 3))]
        addresses = {
            "ring": counter(m, 11),
            "banks": Cat(x[4:6], bank),
            "free": x[:4],
            "late": counter(m, 12),
            "jumping": counter(m, 11, step=2),
            "started_outside": counter(m, 11, init=13),
            "stray": Cat(x[4:6], stray),
        }
        m.submodules.inner = inner = Module()
        for name, address in addresses.items():
            inner.submodules[f"{name}_rom"] = rom = Memory(shape=8, depth=12, init=range(12))
            read = rom.read_port()
            m.d.comb += read.addr.eq(address)
            yield read.data

    lasts = re.findall(r"(\w+)_rom \[0:(\d+)\]", write_verilog(Bench(build), "top", Annotations()))
    assert {name for name, last in lasts if last == "11"} == {"ring", "banks"}
    assert [last for _, last in lasts].count("15") == 5


def test_attributes_are_written_where_the_design_put_them(tmp_path):
    def build(m, x):
        held, apart = Signal(4, name="held", attrs={"shreg_extract": "no"}), Signal(4, attrs=KEEP)
        part, plain = Signal(4, name="part", attrs={"note": 'a "b" *)', "max_fanout": 8}), Signal(4)
        attrs = {"ram_style": "distributed", **initialized(range(2, 4))}
        m.submodules.ram = ram = Memory(shape=4, depth=4, init=[1, 2, 3, 4], attrs=attrs)
        read = ram.read_port()
        m.d.comb += [part.eq(x[:4] + x[4:8]), plain.eq(x[:4] ^ held), read.addr.eq(x)]
        m.d.sync += [held.eq(part), apart.eq(plain)]
        return [apart, read.data, x[:8] * x[8:16]]

    text = write_verilog(Bench(build), "top", Annotations(kept_operators=frozenset("*")))
    assert '(* shreg_extract = "no" *) reg [3:0] held' in text
    assert '(* max_fanout = 8, note = "a \\042b\\042 \\052)" *) wire [3:0] part;' in text
    assert '(* ram_style = "distributed" *)\n  reg [3:0] ram [0:3];' in text
    assert re.findall(r"ram\[(\d)\] =", text) == ["2", "3"]
    assert set(re.findall(r"(\w+) <=", text.split("(* keep *)\n")[1].split("\n\n")[0])) == {"apart"}
    assert "(* keep *) wire [15:0]" in text and text.count("(*") == 5
    (tmp_path / "core.v").write_text(text)
    assert "WIDTH" not in lint(tmp_path, "-Wno-fatal")


def test_two_write_ports_are_refused():
    def build(m, x):
        m.submodules.ram = ram = Memory(shape=4, depth=4, init=[])
        for at in (0, 8):
            write = ram.write_port()
            m.d.comb += Cat(write.addr, write.data, write.en).eq(x[at:])
        return [ram.read_port().data]

    with pytest.raises(VldpdError, match="several write ports"):
        write_verilog(Bench(build), "top", Annotations())


def test_an_unsupported_operator_is_refused():
    design = Bench(lambda m, x: [x[:8].as_signed() // x[8:16].as_signed()])
    with pytest.raises(VldpdError, match=r"signed \$divfloor"):
        write_verilog(design, "top", Annotations())


def test_instances_of_modules_defined_elsewhere(tmp_path):
    def build(m, x):
        first, second = Signal(8), Signal(8)
        m.submodules.late = Instance("step", p_BY=3, p_WAY="01", i_a=first ^ 1, o_y=second)
        m.submodules.inner = inner = Module()
        inner.submodules.early = Instance("step", p_BY=5, p_WAY="up", i_a=x[:8], o_y=first)
        return [second]

    step = """module step #(parameter BY = 0, WAY = "") (input [7:0] a, output [7:0] y);
        assign y = WAY == "up" ? a + BY : WAY == "01" ? a - BY : 0;
    endmodule"""
    (tmp_path / "core.v").write_text(write_verilog(Bench(build), "top", Annotations()) + step)
    assert in_icarus(tmp_path, 8, range(200)) == [(x + 5 ^ 1) - 3 for x in range(200)]


def tables(m, x):
    """Three of 256 × 16 bits with contents: on one clock, with write-through, and written from another clock."""
    m.domains.bus = bus = ClockDomain(local=True)
    m.d.comb += bus.clk.eq(x[26])
    for index, domain in enumerate(["sync", "sync", "bus"]):
        contents = random.Random(index).choices(range(-(2**15), 2**15), k=256)
        m.submodules[f"table{index}"] = table = Memory(shape=Shape(16, True), depth=256, init=contents)
        write = table.write_port(domain=domain)
        read = table.read_port(transparent_for=[write] * (index == 1))
        m.d.comb += [write.addr.eq(x), write.data.eq(x[8:]), write.en.eq(x[24]), read.addr.eq(x[16:])]
        m.d.comb += read.en.eq(x[25] | (index == 0))
        yield read.data


@pytest.mark.parametrize("target", ["ecp5", "ice40", "xc7"])
def test_tables_become_block_ram(target):
    cells = synthesize(write_verilog(Bench(tables), "top", Annotations()), "top", target=target)
    assert cells.block_memories == 3
    assert cells.luts < 150 and cells.flip_flops < 100
