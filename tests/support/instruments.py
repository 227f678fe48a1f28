"""Instruments on localhost, with a simulated amplifier between them. They keep the traps of the real ones."""

import re
import socket
import socketserver
import threading
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

import vldpd

RATE = 30.72e6


class Cable:
    """From the source to the receiver. `played` lists what the amplifier got, where 1 is the stimulus's rms."""

    def __init__(self, stimulus_db):
        self.stimulus_db, self.played, self.random = stimulus_db, [], np.random.default_rng(0)
        self.amplifier = vldpd.amplifier("rapp")

    def capture(self, u, count):
        """For a source whose output u has its power in dBm or dBFS."""
        self.played.append(u := u * 10 ** (-self.stimulus_db / 20))
        delay, phase = self.random.uniform(0, len(u)), self.random.uniform(0, 360)
        receiver = vldpd.Receiver(snr_db=48, delay=delay, phase_degrees=phase, seed=len(self.played))
        y = self.amplifier(0.3 * u)
        return np.concatenate([receiver(y) for _ in range(-(-count // len(u)))])[:count]


class Scpi:
    """A generator and an analyser of one make, on one port. `faults` maps a command to what it does instead."""

    def __init__(self, dialect):
        self.dialect, self.cable, self.faults = dialect, Cable(-20), {}
        self.state = {"OUTP": "ON", "POW:ALC": "ON", "SOUR:POW": "10", "FORM:BORD": "NORM"}
        self.file = self.wave = self.memory = None
        self.overloaded = False

    @property
    def rf_on(self):
        return self.state["OUTP"] == "ON"

    def lab(self, port):
        address = f'dialect = "{self.dialect}"\naddress = "TCPIP::127.0.0.1::{port}::SOCKET"'
        return (
            f"[generator]\n{address}\npower_dbm = -20\nmax_power_dbm = -18\n"
            f"[analyser]\n{address}\nreference_level_dbm = 0\n"
        )

    def _select(self):
        if self.dialect == "keysight":
            self.wave = np.frombuffer(self.file, ">i2").astype(float).view(complex) / 32767
            assert len(self.wave) % 2 == 0
            self.rms = float(self.state["RAD:ARB:HEAD:RMS"].split(",")[1])
            self.rms = self.rms if self.state["POW:ALC"] == "OFF" else self.wave.std()
        else:
            words = self.file[self.file.index(b":#") + 2 : -1]
            self.wave = np.frombuffer(words, "<i2").astype(float).view(complex) / 32767
            self.rms = 10 ** (-float(re.search(rb"LEVEL OFFS:([^,]+)", self.file)[1]) / 20)

    def _acquire(self, count):
        playing = self.rf_on and "ON" in map(self.state.get, ("RAD:ARB:STAT", "SOUR:BB:ARB:STAT"))
        u = self.wave / self.rms * 10 ** (float(self.state["SOUR:POW"]) / 20)
        self.memory = self.cable.capture(u, count) if playing else np.zeros(count, complex)

    def _block(self):
        swapped = self.dialect != "keysight" or self.state["FORM:BORD"] == "SWAP"
        data = self.memory.view(float).astype("<f4" if swapped else ">f4").tobytes()
        return f"#{len(str(len(data)))}{len(data)}".encode() + data

    def _answer(self, head, value):
        known = (
            "*CLS SOUR:FREQ SOUR:POW OUTP MMEM:DATA INIT:CONT FREQ:CENT FORM "
            + {
                "keysight": "POW:ALC POW:USER:MAX POW:USER:ENAB RAD:ARB:STAT RAD:ARB:HEAD:RMS RAD:ARB:WAV OUTP:MOD "
                "RAD:ARB:SCL:RATE RAD:ARB:RSC INST:SEL CONF:WAV FORM:BORD WAV:SRAT POW:ATT WAV:SWE:TIME",
                "rohde-schwarz": "SOUR:POW:LIM SOUR:BB:ARB:STAT SOUR:BB:ARB:WAV:SEL *RST INST:CRE:NEW TRAC:IQ:SRAT "
                "DISP:WIND:TRAC:Y:RLEV TRAC:IQ:DATA:FORM TRAC:IQ:RLEN INIT:IMM",
            }[self.dialect]
        )
        if head == "READ:WAV0?":
            self._acquire(int(float(self.state["WAV:SWE:TIME"]) * RATE))
        if head in ("READ:WAV0?", "TRAC:IQ:DATA:MEM?"):
            return self._block()
        answers = {"*OPC?": 1, "OUTP?": int(self.rf_on), "STAT:QUES:POW:COND?": 4 * self.overloaded}
        answers |= dict.fromkeys(("TRAC:IQ:BWID?", "WAV:DIF:BAND?"), 0.8 * RATE)
        if head.endswith("?"):
            return str(answers[head] if head in answers else self.state[head[:-1]]).encode()
        if head not in known.split():
            raise KeyError(head)
        self.state[head] = value
        if head in ("RAD:ARB:WAV", "SOUR:BB:ARB:WAV:SEL"):
            self._select()
        if head == "INIT:IMM":
            self._acquire(int(self.state["TRAC:IQ:RLEN"]))
        return None

    def serve(self, reader, write):
        errors = []
        while line := reader.readline():
            if block := re.match(rb"(MMEM:DATA [^,]+),#(\d)", line):
                start = block.end() + int(block[2])
                size = int(line[block.end() : start])
                self.file = (line[start:] + reader.read(start + size + 1 - len(line)))[:size]
                line = block[1]
            head, _, value = line.decode().strip().partition(" ")
            if head == "SYST:ERR?":
                write((errors.pop(0) if errors else b'+0,"No error"') + b"\n")
                continue
            try:
                if (answer := self.faults.get(head, self._answer)(head, value)) is not None:
                    write(answer + b"\n")
            except KeyError:
                errors.append(b'-113,"Undefined header"')


def _channel(name, kind, attributes="", scan=""):
    listed = "".join(f'<attribute name="{each}"/>' for each in attributes.split())
    return f'<channel id="{name}" type="{kind}">{scan}{listed}</channel>'


def _stream(kind, word):
    return "".join(
        _channel(f"voltage{k}", kind, scan=f'<scan-element index="{k}" format="le:{word}&gt;&gt;0"/>')
        for k in (0, 1)
    )


_RECEIVER = "hardwaregain gain_control_mode rf_bandwidth sampling_frequency quadrature_tracking_en"
_CONTEXT = (
    '<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [<!ELEMENT context ANY><!ELEMENT device ANY>'
    "<!ELEMENT channel ANY><!ELEMENT attribute EMPTY><!ELEMENT scan-element EMPTY>"
    "<!ATTLIST context name CDATA #IMPLIED><!ATTLIST device id CDATA #IMPLIED name CDATA #IMPLIED>"
    "<!ATTLIST channel id CDATA #IMPLIED type CDATA #IMPLIED><!ATTLIST attribute name CDATA #IMPLIED>"
    '<!ATTLIST scan-element index CDATA #IMPLIED format CDATA #IMPLIED>]><context name="network">'
    '<device id="phy" name="ad9361-phy"><attribute name="filter_fir_config"/>'
    + _channel("voltage0", "input", f"{_RECEIVER} rf_dc_offset_tracking_en bb_dc_offset_tracking_en")
    + _channel("voltage0", "output", "hardwaregain rf_bandwidth")
    + _channel("altvoltage0", "output", "frequency")
    + _channel("altvoltage1", "output", "frequency powerdown")
    + _channel("out", "input", "voltage_filter_fir_en")
    + '</device><device id="tx" name="cf-ad9361-dds-core-lpc">'
    + _stream("output", "S16/16")
    + "".join(_channel(f"altvoltage{k}", "output", "raw scale") for k in range(4))
    + f'</device><device id="rx" name="cf-ad9361-lpc">{_stream("input", "S12/16")}</device></context>'
).encode()


class Iiod:
    """An AD936x behind libiio's text protocol. `faults` maps a command or an attribute to its reply, or to None."""

    def __init__(self):
        self.cable, self.faults, self.wave, self.rx_scale = Cable(-25), {}, None, 1000
        self.state = {
            "phy OUTPUT voltage0 hardwaregain": "-10",
            "phy INPUT voltage0 gain_control_mode": "slow",
        }

    @property
    def rf_on(self):
        gain, down = (
            self.state.get(f"phy OUTPUT {each}")
            for each in ("voltage0 hardwaregain", "altvoltage1 powerdown")
        )
        return float(gain) > -89.75 or down != "1"

    def lab(self, port):
        return f'[radio]\naddress = "ip:127.0.0.1:{port}"\npower_dbfs = -25\nmax_power_dbfs = -23\nrx_gain_db = 20\n'

    def _received(self, count):
        gain_db = float(self.state["phy OUTPUT voltage0 hardwaregain"])
        y = self.cable.capture(self.wave * 10 ** (gain_db / 20), count)
        running = self.state["phy OUTPUT altvoltage1 powerdown"] == "0"
        return np.clip(np.round(self.rx_scale * running * y.view(float)), -2048, 2047).astype("<i2").tobytes()

    def serve(self, reader, write):
        queued = None  # an open buffer holds what was received when it was first read
        while line := reader.readline():
            command, *words = line.decode().split() or [""]
            reply = b"0\n"
            if command == "PRINT":
                reply = b"%d\n%b\n" % (len(_CONTEXT), _CONTEXT)
            elif command == "VERSION":
                reply = b"0.24.abcdefg\n"
            elif command == "READ":
                value = self.state.get(" ".join(words), "0").encode() + b"\0"
                reply = b"%d\n%b\n" % (len(value), value)
            elif command == "WRITE":
                value, command = reader.read(int(words[-1])).rstrip(b"\0").decode(), words[-2]
                if command not in self.faults:
                    self.state[" ".join(words[:-1])] = value
                reply = words[-1].encode() + b"\n"
            elif command == "WRITEBUF":
                write(b"0\n")
                top = np.frombuffer(reader.read(int(words[1])), "<i2") >> 4
                self.wave, reply = top.astype(float).view(complex) / 2048, words[1].encode() + b"\n"
            elif command == "READBUF":
                queued = queued or self._received(int(words[1]) // 4)
                reply = b"%d\n00000003\n%b" % (len(queued), queued)
            elif command == "CLOSE":
                queued = None
            elif command in ("", "EXIT"):
                continue
            elif command not in ("OPEN", "TIMEOUT", "SET"):
                reply = b"-22\n"
            if reply := self.faults.get(command, reply):
                write(reply)


@contextmanager
def serving(instrument, folder, **keys):
    """The path of a lab file for `instrument`, which listens on a free port of localhost meanwhile."""

    class Handler(socketserver.StreamRequestHandler):
        disable_nagle_algorithm = True

        def handle(self):
            with suppress(ConnectionError):
                instrument.serve(_Acknowledging(self.rfile, self.connection), self.wfile.write)

    with ExitStack() as stack:
        server = stack.enter_context(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler))
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        stack.callback(server.shutdown)
        head = {"frequency": 2.4e9, "sample_rate": RATE, "settle_s": 0, "timeout_s": 30} | keys
        text = "".join(f"{key} = {value}\n" for key, value in head.items())
        (path := folder / "lab.toml").write_text(text + instrument.lab(server.server_address[1]))
        yield path


class _Acknowledging:
    """A reader that acknowledges each line at once, or a client's next write would wait 40 ms for that."""

    def __init__(self, reader, connection):
        self.read, self._reader, self._connection = reader.read, reader, connection

    def readline(self):
        line = self._reader.readline()
        if hasattr(socket, "TCP_QUICKACK"):
            self._connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        return line
