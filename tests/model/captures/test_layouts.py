"""Rails in two files, columns of time, words in hexadecimal, MATLAB's containers, TDMS, and files of other kinds."""

import gzip
import io
import pickle
import re
import struct
import sys
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import h5py
import nptdms
import numpy as np
import pytest
import scipy.io

from support.amplifiers import band_limited
from vldpd import InputError
from vldpd.model.captures import files_of, read_waveform, write_waveform

Z = np.round(band_limited(256, 0) * 1500)
PAIRS = Z.view(float).reshape(-1, 2).astype(int).tolist()
N = np.arange(len(Z))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def holds(spec, expected=Z, **options):
    found = read_waveform(spec, **options)
    assert np.array_equal(found.samples, expected)
    return found


def refused(spec, phrase, **options):
    with pytest.raises(InputError, match=phrase) as caught:
        read_waveform(spec, **options)
    return str(caught.value)


def lines(name, row, head="", tail="", pairs=PAIRS):
    Path(name).write_text(head + "".join(row(n, i, q) + "\n" for n, (i, q) in enumerate(pairs)) + tail)


RAILS = {
    "column": lambda path, v: np.savetxt(path, v),
    "header": lambda path, v: np.savetxt(path, v, "%d,", header="volts", comments=""),
    "row": lambda path, v: np.savetxt(path, v[None], "%d", ","),
    "index": lambda path, v: np.savetxt(path, np.c_[N, v], "%d", ","),
    "time": lambda path, v: np.savetxt(path, np.c_[N / 3e6, v], delimiter="\t"),
    "decimal commas": lambda path, v: path.write_text(
        "".join(f"{each:.2f}\n" for each in v).replace(".", ",")
    ),
    "negatives in brackets": lambda path, v: path.write_text(
        re.sub(r"-(\S+)", r"(\1)", "\n".join(map(str, v)))
    ),
    "hexadecimal": lambda path, v: np.savetxt(path, v.astype(int) % 2**32, "%08x"),
    "hexadecimal with time": lambda path, v: np.savetxt(path, np.c_[N**2, v].astype(int) % 2**16, "%d %04x"),
    "binary": lambda path, v: path.write_text("".join(f"{int(each) % 2**14:014b}\n" for each in v)),
    "npy": lambda path, v: write_npy(path, v),
    "npy with time": lambda path, v: write_npy(path, np.c_[N / 3e6, v]),
    "mat": lambda path, v: scipy.io.savemat(path, {"t": N, "v": v}, appendmat=False),
    "raw": lambda path, v: v.astype("<i2").tofile(path),
}


def write_npy(path, array):
    with path.open("wb") as stream:
        np.save(stream, array)


@pytest.mark.parametrize("layout", RAILS)
def test_rails_in_two_files(layout, tmp_path):
    RAILS[layout](tmp_path / "i.dat", Z.real)
    RAILS[layout](tmp_path / "q.dat", Z.imag)
    options = {"format": "int16"} if layout == "raw" else {}
    assert not holds("i.dat,q.dat", **options).warnings
    assert "against their names" in holds("q.dat,i.dat", 1j * Z.conj(), **options).warnings[0]


def test_naming_two_files(tmp_path):
    assert write_waveform("a,b/i.txt,q.txt", Z) == ()
    rails = [tmp_path / "a,b" / name for name in ("i.txt", "q.txt")]
    assert np.array_equal(np.loadtxt(rails[1]), Z.imag)
    for spec in ("a,b/i.txt,a,b/q.txt", "a,b/i.txt, q.txt", f"{rails[0]},{rails[1]}"):
        holds(spec)
        assert [each.resolve() for each in files_of(spec)] == rails
    lines("both.csv", lambda n, i, q: f"{n / 8},{i},{q}", "Time (us),a,b\n")
    Path("b").touch()
    assert holds("both.csv:a,both.csv:b").sample_rate == holds("both.csv:a,b").sample_rate == 8e6
    refused("a,b/i.txt,z.txt", "z.txt: no such file")
    refused("a,b/i.txt,i.txt", "both I and Q")
    refused("both.csv,a,b/q.txt", "holds both I and Q")
    np.savetxt(rails[1], N / 1e6)
    refused("a,b/i.txt,q.txt", "q.txt: only rises")
    np.savetxt(rails[1], Z.imag[1:])
    refused("a,b/i.txt,q.txt", "has 256 samples and .* has 255")


TIMES = {
    "seconds": N / 1e7,
    "from a trigger": N / 1e7 - 1e-5,
    "rounded": np.round(N / 7),
    "in two frames": N % 128 * 0.5,
    "of a variable step": N**2 / 1e9,
}


@pytest.mark.parametrize("times", TIMES)
@pytest.mark.parametrize("name", ["a.txt", "a.npy"])
def test_a_time_is_never_a_rail(name, times):
    for table in (np.c_[TIMES[times], Z.real], np.c_[Z.real, TIMES[times]]):
        (np.save if name == "a.npy" else np.savetxt)(name, table)
        refused(name, "index or time and one real column")
        found = holds(name, Z.real, real=True)
        assert found.real and bool(found.warnings) == (times == "of a variable step")


def test_a_ramp_or_a_slow_signal_is_no_time():
    slow = np.exp(2j * np.pi * (np.arange(6000) / 5000 - 0.45))
    for x in (N / 256 + 0j, N * (1 + 2j), slow):
        np.savetxt("a.txt", np.c_[x.real, x.imag])
        holds("a.txt", x, real=True)


def test_rows_that_are_missing_from_a_named_time_draw_a_warning():
    lines("a.csv", lambda n, i, q: f"{n + 5 * (n > 99)},{i},{q}", "time,I,Q\n")
    assert "not evenly spaced" in holds("a.csv").warnings[0]


def test_row_vectors_of_any_length():
    long = np.tile(Z, 60) / 8
    for cell, delimiter in (("{}", ","), ("{} ", "\t "), ('"{}"', ",")):
        rows = (delimiter.join(map(cell.format, rail)) + "\n" for rail in (long.real, long.imag))
        Path("a.csv").write_text("title\n" + "".join(rows).replace(".", "," if '"' in cell else "."))
        holds("a.csv", long)


def packed(high, low, bits=16):
    return high % 2**bits << bits | low % 2**bits


WORDS = {
    "packed": ("", lambda n, i, q: f"{packed(i, q):08X}", ""),
    "packed, Q high": (":qi", lambda n, i, q: f"{packed(q, i):08x}", ""),
    "14 bits": (":iq", lambda n, i, q: f"{packed(i, q, 14):07x}", ""),
    "14 bits in 16": (":iq", lambda n, i, q: f"{i % 2**14:04x}_{q % 2**14:04x}", ""),
    "offset binary": (":iq", lambda n, i, q: f"0x{packed(i + 2**15, q + 2**15):08x},", ""),
    "no leading zeros": (":iq", lambda n, i, q: f"{packed(i, q):x}", ""),
    "$writememh": (":iq", lambda n, i, q: f"// 0x{n:08x}\n" * (n % 16 == 0) + f"{packed(i, q):08x}", "@0\n"),
    "unknown at first": (":iq", lambda n, i, q: f"{packed(i, q):08x}", "xxxxxxxx\n" * 3),
    "coe": (":iq", lambda n, i, q: f"{packed(i, q):08x},", "memory_initialization_radix=16;\nm_vector="),
    "mif": (":iq", lambda n, i, q: f"{n:X} : {packed(i, q):08X};", "WIDTH=32;\nCONTENT BEGIN\n"),
    "binary": (":iq", lambda n, i, q: f"{packed(i, q):032b}", ""),
    "two columns": ("", lambda n, i, q: f"{i % 2**16:04x} {q % 2**16:04x}", ""),
    "named columns": ("", lambda n, i, q: f"{10 * n},{q % 2**16:04x},{i % 2**16:04x}", "time,Q,I\n"),
}


@pytest.mark.parametrize("layout", WORDS)
def test_words_in_text(layout):
    name, row, head = WORDS[layout]
    lines("a.txt", row, head, "END;\n")
    assert bool(holds(f"a.txt{name}").warnings) == (layout == "packed")


def test_words_after_silence_in_lanes_and_damaged():
    lines("a.hex", lambda n, i, q: f"{packed(q, i):08x}", "00000000\n" * 3000)
    holds("a.hex:qi", np.r_[np.zeros(3000), Z])
    words = [packed(q, i) for i, q in PAIRS]
    lines("b.hex", lambda n, a, b: f"{b:08x}{a:08x}", pairs=zip(words[::2], words[1::2], strict=True))
    refused("b.hex", "words of 64 bits is not clear.*:qi16")
    holds("b.hex:qi16")
    for damage in ("12g45678\n0000abcd\n", "ffe3\n"):
        lines("c.hex", lambda n, i, q: f"{packed(q, i):08x}", tail=damage)
        refused("c.hex", "line 257")


@pytest.mark.parametrize("form", ["04x", "016b", "06o", "d", "signed"])
def test_ila_with_no_row_of_radices(form):
    def word(value):
        return str(value) if form == "signed" else format(value % 2**16, form)

    head = "Sample in Buffer,Sample in Window,TRIGGER,u/fb_i[15:0],u/fb_q[15:0]\n"
    lines("a.csv", lambda n, i, q: f"{n},{n},0,{word(i)},{q % 2**16:04x}", head)
    holds("a.csv")


@pytest.mark.parametrize("radix", ["hex", "signed dec", "unstated", "bits alone"])
def test_signal_tap(radix):
    """As Quartus writes it: each bus is followed by its bits, and rows of X hold no sample."""
    buses = [f"rx:u|fb_{rail}" for rail in "qi"]
    bits = {bus: ", ".join(f"{bus}[{k}]" for k in range(13, -1, -1)) for bus in buses}
    whole, stated = radix != "bits alone", radix in ("hex", "signed dec")
    head = "Groups:\n" + "".join(f"{bus}[13..0] =, {bits[bus]},  {radix}\n" for bus in buses) * stated
    head += "\nData:\ntime unit: s, " + "".join(f"{bus}[13..0], " * whole + f"{bits[bus]}, " for bus in buses)
    unknown = "0, " + ("XXXX, " * whole + "X, " * 14) * 2 + "\n"

    def cells(value):
        word = str(value) if radix == "signed dec" else f"{value % 2**14:04X}"
        return f"{word}, " * whole + "".join(f"{bit}, " for bit in f"{value % 2**14:014b}")

    lines("a.csv", lambda n, i, q: unknown * (n % 200 == 0) + f"{n + 1}, {cells(q)}{cells(i)}", head + "\n")
    for name in ("", ":fb_i,fb_q", ":fb_i[13..0],rx:u|fb_q[13..0]"):
        assert holds(f"a.csv{name}").breaks == (200,)
    refused("a.csv:fb_i,fb_z", "has no 'fb_z'")


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def array(array_class, *parts):
    return element(14, element(6, struct.pack("<II", array_class, 0)) + b"".join(parts))


def an_object(name):
    handle = array(13, element(5, struct.pack("<ii", 6, 1)), element(1, b""), element(6, bytes(24)))
    return array(17, name, element(1, b"MCOS"), element(1, b"table"), handle)


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_objects_beside_a_waveform(compressed):
    """MATLAB keeps their contents in a last variable of bytes, which has no name."""
    stream = io.BytesIO()
    scipy.io.savemat(stream, {"x": Z.real})
    one = element(5, struct.pack("<ii", 1, 1))
    field = struct.pack("<HHi", 5, 4, 8) + element(1, b"when".ljust(8, b"\0"))
    parts = [
        an_object(element(1, b"results")),
        an_object(struct.pack("<HH4s", 1, 1, b"T")),
        array(2, one, element(1, b"notes"), field, an_object(element(1, b""))),
        stream.getvalue()[128:],
        array(9, element(5, struct.pack("<ii", 1, 64)), element(1, b""), element(2, bytes(64))),
    ]
    if compressed:
        parts = [struct.pack("<II", 15, len(each)) + each for each in map(zlib.compress, parts)]
    Path("a.mat").write_bytes(stream.getvalue()[:128] + b"".join(parts))
    holds("a.mat", Z.real, real=True)
    for name in ("T", "results.iq"):
        refused(f"a.mat:{name}", "is a MATLAB object")


@pytest.mark.parametrize("compressed", [False, True])
def test_large_matlab_arrays(compressed):
    long = np.tile(Z, 600)[:-1].astype(np.complex64)
    scipy.io.savemat("a.mat", {"x": long, "side_by_side": np.c_[long, 2j * long]}, do_compression=compressed)
    holds("a.mat:x", long)
    holds("a.mat:side_by_side:2", 2j * long)
    if compressed:
        content = Path("a.mat").read_bytes()
        Path("a.mat").write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
        refused("a.mat:side_by_side:2", "not a valid mat")


def test_matlab_cells_and_arrays_of_structures():
    frames = np.empty((2, 2), object)
    frames[0, 0], frames[1, 0], frames[0, 1], frames[1, 1] = "title", Z, 2 * Z, {"iq": 3 * Z}
    runs = np.array([(Z, 1e6), (2 * Z, 1e6)], [("iq", object), ("fs", object)])
    scipy.io.savemat("5.mat", {"frames": frames, "runs": runs, "one": frames[:, 0]})
    with h5py.File("73.mat", "w", userblock_size=512) as file:

        def stored(value):
            data = value.view([("real", "f8"), ("imag", "f8")])[None]
            return file.create_dataset(f"#refs#/{len(file.require_group('#refs#'))}", data=data).ref

        file["#refs#/s/iq"] = 3 * Z
        for name, targets in {
            "frames": [[h5py.Reference(), stored(Z)], [stored(2 * Z), file["#refs#/s"].ref]],
            "one": [[stored(Z)]],
            "runs/iq": [[stored(Z), stored(2 * Z)]],
        }.items():
            file.create_dataset(name, data=targets, dtype=h5py.ref_dtype)
        for name in ("frames", "one"):
            file[name].attrs["MATLAB_class"] = np.bytes_("cell")
    for name in ("5.mat", "73.mat"):
        for part, factor in {
            "one": 1,
            "frames{2}": 1,
            "frames{3}": 2,
            "frames{4}.iq": 3,
            "runs(2).iq": 2,
        }.items():
            holds(f"{name}:{part}", factor * Z)
        refused(f"{name}:runs", r"pass .*runs\(1\).iq or .*runs\(2\).iq")
    assert read_waveform("5.mat:runs(1).iq").sample_rate == 1e6


def tdms(name, *channels):
    with nptdms.TdmsWriter(name) as writer:
        writer.write_segment([nptdms.ChannelObject(*each) for each in channels])


def test_tdms(monkeypatch):
    """The properties are those of NI's RFmx Waveform Creator."""
    turns = Z.view(float).astype("f4")
    properties = {"NI_RF_IQRate": 30.72e6, "NI_RF_WaveformType": "InterleavedIQCluster", "dt": 1 / 30.72e6}
    tdms("a.bin", ("waveforms", "segment0/channel0", turns, properties))
    for options in ({}, {"format": "int16"}, {"real": True}):
        assert holds("a.bin", **options).sample_rate == 30.72e6
    period = {"wf_increment": 1e-8}
    tdms("b.tdms", ("in", "Q", Z.imag, period), ("in", "I", Z.real, period), ("out", "both", turns))
    assert holds("b.tdms").sample_rate == holds("b.tdms:in/I,in/Q").sample_rate == 1e8
    refused("b.tdms:both", "both:iqiq")
    assert holds("b.tdms:both:iqiq").sample_rate is None
    whole = Path("a.bin").read_bytes()
    for cut in (whole[:-400], whole + whole[:10], whole + whole[:40]):
        Path("a.bin").write_bytes(cut)
        refused("a.bin", "not of the length that it states")
    monkeypatch.setitem(sys.modules, "nptdms", None)
    refused("b.tdms", r"pip install 'vldpd\[tdms\]'", format="int16")


def zipped(member):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(member, "1,2\n")
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "what"),
    [
        (gzip.compress(b"1,2\n"), "compressed"),
        (zipped("waveform.csv"), "ZIP"),
        (zipped("[Content_Types].xml"), "spreadsheet"),
        (pickle.dumps(Z), "pickle"),
        (b"RSASIQHT:1024,1\r\n" + Z.tobytes(), "Tektronix"),
        (b"AG10" + struct.pack("<ii", 4108, 1) + Z.tobytes(), "oscilloscope"),
        (b"TDSh" + Z.tobytes(), "index"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_known_signature_is_never_taken_for_raw_words(content, what):
    for name, format in (("a.bin", None), ("a.bin", "int16"), ("a.cs16", None), ("a.csv", None)):
        Path(name).write_bytes(content + bytes(-len(content) % 4))
        assert "--format" not in refused(name, what, format=format)


def test_text_is_never_taken_for_raw_words():
    lines("a.dat", lambda n, i, q: f"{i:7},{q:7}")
    holds("a.dat", format="int16")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("rows", [20, 5000])
def test_text_that_a_crash_left_unfinished(rows, encoding):
    text = "".join(f"{z.real},{z.imag}\n" for z in np.resize(Z, rows))
    half = "\0" * len(text)
    for damaged in (text + half, text[:-2] + half, text + half[:512] + text):
        Path("a.csv").write_text(damaged, encoding)
        refused("a.csv", f"line ({rows}|{rows + 1}) holds NUL bytes")
    Path("a.csv").write_bytes(text.encode() + b"\xff" * 512)
    refused("a.csv", "not text")
    Path("a.csv").write_text(text + "\0", encoding)
    holds("a.csv", np.resize(Z, rows))


@pytest.mark.parametrize(
    "name", ["a.npy", "a.npz", "a.mat", "a.cs16", "a.cf32", "a.sigmf", "a.wv", "a.wav", "i.npy,q.npy"]
)
def test_reading_holds_at_most_two_copies(name):
    """Of the samples as complex numbers. Most formats stay near one."""
    long = np.tile(Z, 2048)
    write_waveform(name, long, sample_rate=1e6)
    holds(name, long)
    tracemalloc.start()
    read_waveform(name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (2.1 if "," in name else 1.3) * long.nbytes
