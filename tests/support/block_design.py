"""Analog Devices' block designs: run in tclsh with stand-ins for Vivado, examined, and simulated as they are wired."""

import re
import subprocess
from collections import defaultdict
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import cache
from pathlib import Path

import numpy as np

from support.data import shared_data

STAND_INS = Path(__file__).parents[1] / "hdl" / "ip" / "radio"
# What an FMCOMMS's script expects of its carrier board's.
_CARRIER = """
ad_ip_instance processing_system7 sys_ps7
ad_ip_instance proc_sys_reset sys_rstgen
foreach {net pin} {sys_cpu_clk sys_ps7/FCLK_CLK0  sys_200m_clk sys_ps7/FCLK_CLK1
    sys_cpu_clk sys_rstgen/slowest_sync_clk  sys_cpu_resetn sys_rstgen/peripheral_aresetn} {ad_connect $net $pin}
ad_connect sys_ps7/FCLK_RESET0_N sys_rstgen/ext_reset_in
lassign {sys_cpu_clk sys_cpu_resetn sys_200m_clk 0} sys_cpu_clk sys_cpu_resetn sys_iodelay_clk CACHE_COHERENCY
"""
BOARDS = {
    "pluto": "set_property PART xc7z010clg225-1 project\nsource $ad_hdl_dir/projects/pluto/system_bd.tcl",
    "fmcomms": f"set_property PART xc7z020clg484-1 project{_CARRIER}"
    "source $ad_hdl_dir/projects/fmcomms2/common/fmcomms2_bd.tcl",
}


def _numbered(names, count=4):
    return " ".join(f"{name}{k}" for name in names.split() for k in range(count))


# Inputs, outputs and buses, beyond the ports that a block has in Verilog here.
_MORE_PINS = {
    "processing_system7": (
        "GPIO_I SPI0_SS_I SPI0_SCLK_I SPI0_MOSI_I SPI0_MISO_I IRQ_F2P S_AXI_HP1_ACLK S_AXI_HP2_ACLK",
        "FCLK_CLK0 FCLK_CLK1 FCLK_RESET0_N GPIO_O GPIO_T SPI0_SS2_O SPI0_SS1_O SPI0_SS_O SPI0_SCLK_O SPI0_MOSI_O",
        "DDR FIXED_IO S_AXI_HP1 S_AXI_HP2",
    ),
    "axi_quad_spi": ("ext_spi_clk ss_i sck_i io0_i io1_i", "ss_o sck_o io0_o", ""),
    "axi_iic": ("", "", "iic"),
    "axi_tdd": ("clk resetn sync_in", _numbered("tdd_channel_"), ""),
    "util_tdd_sync": ("clk rstn sync_mode sync_in", "sync_out", ""),
    "ilconcat": (_numbered("In", 16), "", ""),
    "axi_dmac": ("", "", "m_axis fifo_wr m_src_axi m_dest_axi"),
    "util_upack2": ("", "", "s_axis"),
    "util_cpack2": (
        "clk reset fifo_wr_en " + _numbered("enable_ fifo_wr_data_"),
        "fifo_wr_overflow packed_sync",
        "packed_fifo_wr",
    ),
    "util_wfifo": (
        "din_clk din_rst dout_clk dout_rstn dout_ovf " + _numbered("din_enable_ din_valid_ din_data_"),
        "din_ovf " + _numbered("dout_enable_ dout_valid_ dout_data_"),
        "",
    ),
}
# For each kind of block, the clock pin of its other pins, by the first pattern that fits. None is for a pin that
# the block guards itself, or that stands still. A kind that is not here and not logic has no pin that matters.
_CLOCKS = {
    "axi_ad9361": {"up_*_gpio_out": "s_axi_aclk", "?[ad]c_r1_mode": None, "dac_*": "clk", "adc_*": "clk", "rst": "clk"},
    "axi_dmac": {"m_axis": "m_axis_aclk", "fifo_wr": "fifo_wr_clk"},
    "util_upack2": {"*": "clk"},
    "util_cpack2": {"*": "clk"},
    "util_rfifo": {"din_*": "din_clk", "dout_*": "dout_clk"},
    "util_wfifo": {"din_*": "din_clk", "dout_*": "dout_clk"},
    "proc_sys_reset": {"peripheral_*": "slowest_sync_clk"},
    "fir_compiler": {"*": "aclk"},
    "util_pulse_gen": {"*": "clk"},
    "sync_bits": {"out_*": "out_clk"},
    "axi_tdd": {"sync_in": None, "*": "clk"},
    "vldpd_core_ad936x": {"s_axil_*": "s_axil_aclk", "*": "clk"},
}  # fmt: skip
_LOGIC = ("ilvector_logic", "ilreduced_logic", "ilconcat", "ilslice", "ad_bus_mux")
_PARAMETERS = ("C_OPERATION", "PULSE_WIDTH", "PULSE_PERIOD", "DATA_WIDTH", "NUM_OF_CHANNELS")


def _library():
    return sorted((shared_data("adi/hdl") / "library").rglob("*.v"))


def _ports(verilog):
    """By module and by port, I or O."""
    text = re.sub(r"//.*|(?s:/\*.*?\*/|\(\* .*?\*\))|\[.*?\]|= *\d+", "", verilog)
    found = defaultdict(dict)
    for module, header in re.findall(r"(?s)\bmodule (\w+)(.*?);", text):
        for direction, names in re.findall(r"(?s)\b(in|out)put\b(.*?)(?=\binput\b|\boutput\b|$)", header):
            found[module] |= dict.fromkeys(
                set(re.findall(r"\w+", names)) - {"wire", "reg"}, direction[0].upper()
            )
    return found


@cache
def _modules():
    return _ports("".join(path.read_text() for path in (*_library(), STAND_INS / "blocks.v")))


@dataclass(frozen=True)
class BlockDesign:
    """`nets` are sets of pins, joined through the hierarchy. `error` is what stopped the script, if anything did."""

    cells: dict
    properties: dict
    directions: dict
    nets: set
    addresses: dict
    files: list
    said: str
    error: str

    def _leaf(self, pin):
        return self.cells.get(pin.rpartition("/")[0]) != "hier"

    def drivers(self, pin):
        """Outputs of blocks, and the design's input ports."""
        net = next((net for net in self.nets if pin in net), ())
        return [
            end for end in net if self._leaf(end) and self.directions[end] == ("O" if "/" in end else "I")
        ]

    def _inputs(self, cell):
        return [pin for pin, way in self.directions.items() if way == "I" and pin.rpartition("/")[0] == cell]

    def undriven(self):
        """Inputs without exactly one driver. A bus that `ad_cpu_interconnect` has connected is driven."""
        inputs = (pin for cell in self.cells for pin in self._inputs(cell))
        on_bus = re.compile(rf"({'|'.join(self.addresses)})/s_axil_(?!aclk|aresetn)")
        return {pin for pin in inputs if len(self.drivers(pin)) != 1 and not on_bus.match(pin)}

    def _clocks(self, pin):
        """The sources of the clocks on which a pin changes or is read."""
        cell, _, name = pin.rpartition("/")
        kind = self.cells.get(cell)
        if kind in _LOGIC and self.directions[pin] == "O":
            sources = (each for source in self._inputs(cell) for each in self.drivers(source))
            return {clock for each in sources for clock in self._clocks(each)}
        patterns = _CLOCKS.get(kind, {})
        clock = next((clock for pattern, clock in patterns.items() if fnmatch(name, pattern)), None)
        return set(self.drivers(f"{cell}/{clock}")) if clock and name not in patterns.values() else set()

    def crossings(self):
        """The pins of nets that join two clocks with nothing to guard them."""
        crossing = (net for net in self.nets if len({each for pin in net for each in self._clocks(pin)}) > 1)
        return {pin for net in crossing for pin in net}

    def verilog(self, modules):
        """The top level, with every cell that is one of `modules`."""
        wires = {pin: f"net{k}" for k, net in enumerate(self.nets) for pin in net}
        lines = [
            f"wire [63:0] net{k}, net{k}_valid, net{k}_ready, net{k}_data;" for k in range(len(self.nets))
        ]
        for cell, kind in self.cells.items():
            if kind not in modules or cell == "sys_concat_intc":
                continue
            given = {name: self.properties[cell].get(f"CONFIG.{name}") for name in _PARAMETERS}
            values = [
                f".{k}({v if v.isdigit() else f'{chr(34)}{v}{chr(34)}'})" for k, v in given.items() if v
            ]
            joined = []
            for port, direction in modules[kind].items():
                bus, _, member = port.rpartition("_")
                wire = wires.get(f"{cell}/{port}") or (f"{cell}/{bus}" in wires and wires[f"{cell}/{bus}"])
                if wire and f"{cell}/{port}" not in wires:
                    wire = f"{wire}_{member}" if member in ("valid", "ready", "data") else None
                if wire or direction == "I":  # Vivado ties an open input low
                    joined.append(f".{port}({wire or 0})")
            parameters = f"#({', '.join(values)}) " if values else ""
            lines.append(f"{kind} {parameters}{cell.replace('/', '__')} ({', '.join(joined)});")
        return "\n".join(["module top;", *lines, "endmodule\n"])


def build(board, bundle=None, before="", after=""):
    """Analog Devices' script for `board`, then the Tcl `before`, the script in the folder `bundle`, and `after`."""
    modules = _modules() | (_ports((bundle / "vldpd_core_ad936x.v").read_text()) if bundle else {})
    pins = {kind: dict(ports) for kind, ports in modules.items()}
    for kind, groups in _MORE_PINS.items():
        for way, names in zip("IOB", groups, strict=True):
            pins.setdefault(kind, {}).update(dict.fromkeys(names.split(), way))
    listed = " ".join(f"{kind} {{{' '.join(map(' '.join, ways.items()))}}}" for kind, ways in pins.items())
    ours = f"source {{{bundle / 'vldpd_core_ad936x.tcl'}}}" if bundle else ""
    script = f"""
        set pins_of {{{listed}}}
        set ad_hdl_dir {{{shared_data("adi/hdl")}}}
        source {{{STAND_INS / "vivado.tcl"}}}
        if {{[catch {{{BOARDS[board]}\n{before}\n{ours}\n{after}}} cause]}} {{puts stderr $cause}}
        report
    """
    ran = subprocess.run(["tclsh"], input=script, capture_output=True, text=True, check=True)
    rows, properties, nets = defaultdict(list), defaultdict(dict), []
    for line in ran.stdout.splitlines():
        kind, *fields = line.split("\t") if line.startswith("@") else ("said", line)
        rows[kind].append(fields)
    for path, name, value in rows["@property"]:
        properties[path][name] = value
    for ends in rows["@net"]:
        net = frozenset(end.removesuffix("(inside)") for end in ends)
        nets = [each for each in nets if not each & net] + [net.union(*(each for each in nets if each & net))]
    cells, directions, addresses = (dict(rows[kind]) for kind in ("@cell", "@pin", "@address"))
    files, said = [path for (path,) in rows["@file"]], "\n".join(line for (line,) in rows["said"])
    return BlockDesign(cells, properties, directions, set(nets), addresses, files, said, ran.stderr)


def transmit(design, folder, samples, spacing, interpolate=False):
    """What both channels of the DAC get at each request, when the DMA has the rows of `samples`, of 2 or 4 words."""
    ours = [path for path in design.files if "vldpd_core" in path and path.endswith(".v")]
    modules = _modules() | _ports("".join(Path(path).read_text() for path in ours if "ad936x" in path))
    (folder / "top.v").write_text(design.verilog(modules))
    words = np.resize(samples.astype("<i2").reshape(-1).view("<u8"), len(samples))
    (folder / "dma.hex").write_text("".join(f"{word:016x}\n" for word in words.tolist()))
    mode = {"SPACING": spacing, "CHANNELS": samples.shape[1] // 2, "INTERPOLATE": int(interpolate)}
    defines = [f"-D{name}={value}" for name, value in (mode | {"REQUESTS": len(samples)}).items()]
    sources = [STAND_INS / "blocks.v", *_library(), *ours, "top.v"]
    command = ["iverilog", "-g2005", *defines, "-s", "top", "-o", "top", *sources]
    built = subprocess.run(
        command, cwd=folder, capture_output=True, text=True
    )  # it warns of each wire's spare bits
    assert built.returncode == 0, built.stderr
    printed = subprocess.check_output(["vvp", "-n", "top"], cwd=folder, text=True)
    return np.array([line.split() for line in printed.splitlines() if "$finish" not in line], int)
