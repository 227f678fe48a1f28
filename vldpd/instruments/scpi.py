"""A vector signal generator and a signal analyser through PyVISA, each in Rohde & Schwarz's or Keysight's SCPI."""

import math
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from vldpd.instruments.driver import library, reporting, whole_words
from vldpd.instruments.lab import AnalyserSetup, GeneratorSetup, Lab
from vldpd.model.arrays import Complex
from vldpd.model.captures.raw import FULL_SCALE
from vldpd.model.captures.rohde_schwarz import format_wv
from vldpd.model.errors import InputError

_WV_FILE, _ARB_FILE = "'/var/user/vldpd.wv'", '"WFM1:vldpd"'
_RUNTIME_SCALE_PERCENT = 70  # Keysight's default, which leaves room for its interpolator's overshoot
_OVERLOAD_BITS = 0b101  # of Rohde & Schwarz's power status: the RF input and the IF
_SAME_LEVEL_DB, _SAME_RATE = 0.02, 1e-6


class _Link:
    """A connection on which each command is followed by a look at the instrument's error queue."""

    def __init__(self, role: str, address: str, timeout_s: float) -> None:
        self.name, self._address, self._timeout_ms = f"the {role} at {address}", address, 1000 * timeout_s
        self.open()

    def open(self) -> None:
        pyvisa = library("pyvisa")
        with reporting(self.name, "connecting"):
            self._resource = pyvisa.ResourceManager().open_resource(
                self._address,
                open_timeout=math.ceil(self._timeout_ms),
                timeout=self._timeout_ms,
                read_termination="\n",
                write_termination="\n",
            )
            self._resource.write("*CLS")

    def close(self) -> None:
        with suppress(Exception):  # it may be broken already
            self._resource.close()

    def _check(self, command: str) -> None:
        answer = self._resource.query("SYST:ERR?").strip()
        if int(answer.partition(",")[0]):
            raise InputError(
                f"{self.name}: {command} gave the error {answer[:200]}; check the lab file against the instrument"
            )

    def send(self, *commands: str) -> None:
        for command in commands:
            with reporting(self.name, command):
                self._resource.write(command)
                self._check(command)

    def send_block(self, command: str, data: bytes) -> None:
        with reporting(self.name, command):
            size = str(len(data))
            self._resource.write_raw(f"{command},#{len(size)}{size}".encode() + data + b"\n")
            self._check(command)

    def number(self, query: str) -> float:
        with reporting(self.name, query):
            value = float(self._resource.query(query))
            if not math.isfinite(value):
                raise ValueError(f"the answer is {value}")
            return value

    def samples(self, query: str) -> Complex:
        """From a block of little-endian float32, with I and Q in turn."""
        with reporting(self.name, query):
            values = self._resource.query_binary_values(query, "f", is_big_endian=False, container=np.array)
            self._check(query)
            return np.array(values, np.float64).view(np.complex128)


class _Generator:
    def __init__(self, link: _Link, lab: Lab, setup: GeneratorSetup) -> None:
        self._link, self._rate, self._setup = link, lab.sample_rate, setup
        self.rf_off()
        link.send(f"SOUR:FREQ {lab.frequency:.12g}")
        if setup.dialect == "keysight":
            # Its level control would give every waveform the same mean power, and so undo the predistorter's.
            link.send("POW:ALC OFF", f"POW:USER:MAX {setup.max_power_dbm:g}", "POW:USER:ENAB ON")
        else:
            link.send(f"SOUR:POW:LIM {setup.max_power_dbm:g}")

    def load(self, samples: Complex, stimulus_rms: float) -> None:
        """Both makes set their gain by the rms in the file's header, so every file states the stimulus's."""
        link, words = self._link, whole_words(samples, FULL_SCALE)
        if self._setup.dialect == "keysight":
            link.send("RAD:ARB:STAT OFF")
            link.send_block(f"MMEM:DATA {_ARB_FILE}", words.view(np.float64).astype(">i2").tobytes())
            link.send(
                f"RAD:ARB:HEAD:RMS {_ARB_FILE},{stimulus_rms:.6f}",
                f"RAD:ARB:WAV {_ARB_FILE}",
                f"RAD:ARB:SCL:RATE {self._rate:.12g}",
                f"RAD:ARB:RSC {_RUNTIME_SCALE_PERCENT}",
                "RAD:ARB:STAT ON",
                "OUTP:MOD ON",
            )
        else:
            file = format_wv(Path("vldpd.wv"), words, self._rate, stimulus_rms * FULL_SCALE)[0]
            link.send("SOUR:BB:ARB:STAT OFF")
            link.send_block(f"MMEM:DATA {_WV_FILE}", file)
            link.send(f"SOUR:BB:ARB:WAV:SEL {_WV_FILE}", "SOUR:BB:ARB:STAT ON")
        link.send(f"SOUR:POW {self._setup.power_dbm:g}")
        if abs((found := link.number("SOUR:POW?")) - self._setup.power_dbm) > _SAME_LEVEL_DB:
            raise InputError(
                f"{link.name} is at {found:g} dBm, and not the {self._setup.power_dbm:g} that was set; "
                "check its level limit and its unit"
            )

    def rf_on(self) -> None:
        self._link.send("OUTP ON")
        self._link.number("*OPC?")

    def _switch_off(self) -> None:
        self._link.send("OUTP OFF")
        if self._link.number("OUTP?"):
            raise InputError(f"{self._link.name} leaves its RF on after OUTP OFF; switch it off by hand")

    def rf_off(self) -> None:
        try:
            self._switch_off()
        except InputError:  # an interrupted exchange leaves the connection out of step, and a new one is not
            self._link.close()
            self._link.open()
            self._switch_off()


class _Analyser:
    def __init__(self, link: _Link, lab: Lab, setup: AnalyserSetup) -> None:
        self._link, self._keysight = link, setup.dialect == "keysight"
        rate, level = setup.sample_rate or lab.sample_rate, setup.reference_level_dbm
        tuning = ("INIT:CONT OFF", f"FREQ:CENT {lab.frequency:.12g}", "FORM REAL,32")
        if self._keysight:
            link.send("INST:SEL BASIC", "CONF:WAV", *tuning, "FORM:BORD SWAP", f"WAV:SRAT {rate:.12g}")
            # Its reference level only scales the display, so the attenuator is set to give the mixer −10 dBm.
            link.send(f"POW:ATT {2 * max(math.ceil((level + 10) / 2), 0)}")
            found, self.bandwidth = link.number("WAV:SRAT?"), link.number("WAV:DIF:BAND?")
        else:
            link.send("*RST", "INST:CRE:NEW IQ,'IQ Analyzer'", *tuning, f"DISP:WIND:TRAC:Y:RLEV {level:g}")
            link.send(f"TRAC:IQ:SRAT {rate:.12g}", "TRAC:IQ:DATA:FORM IQP")
            found, self.bandwidth = link.number("TRAC:IQ:SRAT?"), link.number("TRAC:IQ:BWID?")
        self.rate = rate if math.isclose(found, rate, rel_tol=_SAME_RATE) else found

    def capture(self, count: int) -> Complex:
        link = self._link
        if self._keysight:
            link.send(f"WAV:SWE:TIME {(count + 1) / self.rate:.12g}")
            y = link.samples("READ:WAV0?")
        else:
            link.send(f"TRAC:IQ:RLEN {count}", "INIT:IMM")  # without which the memory holds the last capture
            link.number("*OPC?")
            y = link.samples("TRAC:IQ:DATA:MEM?")
            if int(link.number("STAT:QUES:POW:COND?")) & _OVERLOAD_BITS:
                raise InputError(f"{link.name} is overloaded; raise reference_level_dbm, or add attenuation")
        if len(y) < count:
            raise InputError(f"{link.name} gave {len(y):,} samples of {count:,}; lower periods")
        return y[:count]


class ScpiPair:
    def __init__(self, lab: Lab, generator: GeneratorSetup, analyser: AnalyserSetup) -> None:
        with ExitStack() as links:

            def opened(role: str, address: str) -> _Link:
                links.callback((link := _Link(role, address, lab.timeout_s)).close)
                return link

            self._generator = _Generator(opened("generator", generator.address), lab, generator)
            self._analyser = _Analyser(opened("analyser", analyser.address), lab, analyser)
            self._links = links.pop_all()
        self.level = f"the generator gave the stimulus {generator.power_dbm:g} dBm"
        self.feedback_rate = self._analyser.rate
        self.feedback_bandwidth: float | None = self._analyser.bandwidth

    def load(self, samples: Complex, stimulus_rms: float) -> None:
        self._generator.load(samples, stimulus_rms)

    def rf_on(self) -> None:
        self._generator.rf_on()

    def capture(self, count: int) -> Complex:
        return self._analyser.capture(count)

    def rf_off(self) -> None:
        self._generator.rf_off()

    def close(self) -> None:
        self._links.close()
