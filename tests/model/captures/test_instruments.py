"""Instruments' files. Those that are made here follow each format's description, and share no code with the readers."""

import io
import json
import tarfile
import wave

import numpy as np
import pytest
import scipy.io

from support.amplifiers import band_limited
from support.data import shared_data
from vldpd import InputError
from vldpd.model.captures import read_dataset, read_waveform, write_waveform

Z = np.round(band_limited(256, 0) * 20000)
WORDS = Z.view(float).astype("<i2")


def tar(path, members):
    with tarfile.open(path, "w") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return path


def iq_tar(path, data=WORDS, **fields):
    fields = {
        "Samples": 256,
        "Clock": 1e8,
        "Format": "complex",
        "DataType": "int16",
        "DataFilename": "d",
    } | fields
    xml = "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())
    return tar(path / "a.iq.tar", {"._a.xml": b"\0", "a.xml": f"<R>{xml}</R>".encode(), "d": data.tobytes()})


def sigmf(path, datatype="ci16_le", data=WORDS, captures=()):
    meta = {"global": {"core:datatype": datatype, "core:version": "1.2.0"}, "captures": list(captures)}
    members = {"a/._a.sigmf-meta": b"\0\5", "a/a.sigmf-meta": json.dumps(meta).encode()}
    return tar(path / "a.sigmf", members | {"a/a.sigmf-data": data.tobytes()})


def written(path, name):
    write_waveform(path / name, Z, sample_rate=1e8)
    return path / name


def test_rohde_and_schwarzs_own_files():
    folder = shared_data("instruments")
    packed, bare = (
        read_waveform(folder / "TestScalingFactorNot1.iq.tar"),
        read_waveform(folder / "FromFSW_1ch_asiqw.iqw"),
    )
    assert packed.sample_rate == 32e6 and len(bare.samples) == 1001
    assert np.allclose(packed.samples, 3.123 * bare.samples, atol=0)
    tone = read_waveform(folder / "FG_Sine_1MHz_080deg.wv")
    assert tone.sample_rate == 1e8 and np.argmax(np.abs(np.fft.fft(tone.samples))) in (1, 99)
    polar = read_waveform(f"{folder}/MultiChannel_Mosaik.csv:Kanal1")
    assert (len(polar.samples), polar.sample_rate) == (5, 32e6)
    assert polar.samples[1] == pytest.approx(2222.2222 * np.exp(2222.2222j))
    real = read_waveform(f"{folder}/ReadGenuineMatFiles_v7.mat:Ch2_Data", real=True)
    assert real.real and real.sample_rate == 2.2 and real.samples[-1] == 1001


def test_iq_tar_in_each_layout(tmp_path):
    assert np.array_equal(read_waveform(iq_tar(tmp_path, ScalingFactor=0.5)).samples, Z / 2)
    both = np.c_[np.abs(Z), np.angle(Z), np.abs(Z), -np.angle(Z)]
    path = iq_tar(tmp_path, both, Format="polar", DataType="float64", NumberOfChannels=2)
    assert np.allclose(read_waveform(f"{path}:2").samples, Z.conj())
    with pytest.raises(InputError, match="has 2 channels"):
        read_waveform(path)
    with pytest.raises(InputError, match="past the limit"):
        read_waveform(iq_tar(tmp_path, Samples=10**9))


def test_iqw_in_either_order(tmp_path):
    for values in (WORDS, np.r_[Z.real, Z.imag]):
        values.astype("<f4").tofile(tmp_path / "a.iqw")
        assert np.array_equal(read_waveform(tmp_path / "a.iqw").samples, Z)


def test_files_for_a_generator(tmp_path):
    content = written(tmp_path, "a.wv").read_bytes()
    head, _, data = content.partition(b"{WAVEFORM-1025:#")
    assert (
        data == WORDS.tobytes() + b"}" and head.startswith(b"{TYPE: SMU-WV,") and b"{CLOCK:100000000}" in head
    )
    offsets = map(float, head.partition(b"LEVEL OFFS:")[2].partition(b"}")[0].split(b","))
    assert list(offsets) == pytest.approx(
        20 * np.log10(32767 / np.array([np.std(Z), np.abs(Z).max()])), abs=0.05
    )
    with wave.open(str(written(tmp_path, "a.wav"))) as file:
        assert file.getparams()[:3] == (2, 2, 10**8) and file.readframes(256) == WORDS.tobytes()
    for name in ("a.wv", "a.wav"):
        assert np.array_equal(read_waveform(tmp_path / name, format="int16").samples, Z)
        with pytest.raises(InputError, match="must state a sample rate"):
            write_waveform(tmp_path / name, Z)


def test_24_bit_wav(tmp_path):
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((2, 3, 192000, 0, "NONE", ""))
        file.writeframes(b"".join((100 * int(each)).to_bytes(3, "little", signed=True) for each in WORDS))
    assert np.array_equal(read_waveform(tmp_path / "a.wav").samples, 100 * Z)


@pytest.mark.parametrize(
    ("radix", "form"),
    [("HEX", "04x"), ("BINARY", "016b"), ("OCTAL", "o"), ("UNSIGNED", "d"), ("SIGNED", "d")],
)
def test_ila_in_each_radix(radix, form, tmp_path):
    words = WORDS.reshape(-1, 2).astype(int) % 65536 if radix != "SIGNED" else WORDS.reshape(-1, 2)
    rows = [
        f"{2 * k + v},{2 * k + v},0,{q * v:{form}},{i * v:{form}},{v}"
        for k, (i, q) in enumerate(words)
        for v in (0, 1)
    ]
    head = "Sample in Buffer,Sample in Window,TRIGGER,u/fb_q[15:0],u/fb_i[15:0],u/fb_valid"
    (tmp_path / "a.csv").write_text(
        "\n".join([head, f"Radix - UNSIGNED,UNSIGNED,UNSIGNED,{radix},{radix},HEX", *rows])
    )
    assert np.array_equal(read_waveform(tmp_path / "a.csv").samples, Z)


@pytest.mark.parametrize("order", [(4, 3, 2, 1, 0), (3, 0, 4, 1, 2), (1, 0, 2, 4, 3)], ids=str)
@pytest.mark.parametrize("delimiter", ",;\t")
def test_ila_with_its_columns_in_another_order(order, delimiter, tmp_path):
    rows = [
        ["Sample in Buffer", "Sample in Window", "TRIGGER", "u/fb_i[15:0]", "u/fb_q[15:0]"],
        ["Radix - UNSIGNED", "UNSIGNED", "UNSIGNED", "HEX", "SIGNED"],
        *([k, k % 128, 0, f"{int(z.real) % 65536:04x}", int(z.imag)] for k, z in enumerate(Z)),
    ]
    (tmp_path / "a.csv").write_text("\n".join(delimiter.join(str(row[k]) for k in order) for row in rows))
    found = read_waveform(tmp_path / "a.csv")
    assert np.array_equal(found.samples, Z) and found.breaks == (128,)


def test_ila_with_both_rails_in_one_probe(tmp_path):
    rows = [f"{k},{k % 128},0,{word:08x}" for k, word in enumerate(WORDS.view("<u4"))]
    head = ["Sample in Buffer,Sample in Window,TRIGGER,tdata[31:0]", "Radix - UNSIGNED,UNSIGNED,UNSIGNED,HEX"]
    (tmp_path / "a.csv").write_text("\n".join(head + rows))
    found = read_waveform(tmp_path / "a.csv")
    assert np.array_equal(found.samples, Z) and found.breaks == (128,)


def test_keysight_89600(tmp_path):
    header = {
        "XStart": 0,
        "XDelta": 1e-8,
        "XDomain": 2,
        "InputZoom": 1,
        "InputCenter": 2.4e9,
        "InputRange": 1,
    }
    scipy.io.savemat(tmp_path / "a.mat", header | {"Y": Z.astype(np.complex64)[:, None], "XUnit": "Sec"})
    text = "".join(f"{key},{value},\n" for key, value in header.items()) + "XUnit,Sec\nY,\n"
    (tmp_path / "a.csv").write_text(text + "".join(f"{z.real:e},{z.imag:e}\n" for z in Z))
    for name in ("a.mat", "a.csv"):
        found = read_waveform(tmp_path / name)
        assert np.array_equal(found.samples, Z) and found.sample_rate == 1e8
    scipy.io.savemat(tmp_path / "a.mat", header | {"Y": Z, "XDomain": 1})
    with pytest.raises(InputError, match="holds a spectrum"):
        read_waveform(tmp_path / "a.mat")


def test_an_input_and_an_output_side_by_side(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"both": np.c_[Z, 2 * Z]})
    assert np.array_equal(read_waveform(tmp_path / "a.mat", side=1).samples, 2 * Z)
    assert np.array_equal(read_waveform(f"{tmp_path}/a.mat:both:1").samples, Z)
    with pytest.raises(InputError, match="side by side; pass"):
        read_waveform(tmp_path / "a.mat")


def test_real_samples_are_read_only_as_feedback(tmp_path):
    np.save(tmp_path / "a.npy", Z.real)
    (tmp_path / "a.csv").write_text("fs,2e8\nvolts\n" + "\n".join(map(str, Z.real)))
    (tmp_path / "b.csv").write_text(
        "Time (ns),volts\n" + "\n".join(f"{5 * k},{z}" for k, z in enumerate(Z.real))
    )
    for name in ("a.npy", "a.csv", "b.csv"):
        found = read_waveform(tmp_path / name, real=True)
        assert np.array_equal(found.samples, Z.real) and found.sample_rate == (2e8 if "csv" in name else None)
        with pytest.raises(InputError):
            read_waveform(tmp_path / name)


def test_sigmf_keeps_32_bits_and_its_retunings(tmp_path):
    words = WORDS.astype("<i4") * 65536 + 1
    tunings = [
        {"core:sample_start": at, "core:frequency": hz} for at, hz in ((0, 1e9), (50, 1e9), (100, 2e9))
    ]
    found = read_waveform(sigmf(tmp_path, "ci32_le", words, tunings))
    assert np.array_equal(found.samples.view(float), words) and found.breaks == (100,)


@pytest.mark.parametrize(
    ("head", "times", "rate"),
    [
        ("256,100000000\n", False, None),
        ("Sample rate (MHz),100\nI,Q\n", False, 1e8),
        ("Time (us),I,Q\n", True, 1e8),
    ],
)
def test_titles_and_times(head, times, rate, tmp_path):
    rows = (
        f"{k / 100 or 'n/a'}," * times + f"{z.real / 1e5:.5f},{z.imag / 1e5:.5f}\n" for k, z in enumerate(Z)
    )
    (tmp_path / "a.csv").write_text(head + "".join(rows))
    found = read_waveform(tmp_path / "a.csv")
    assert np.allclose(found.samples * 1e5, Z) and found.sample_rate == rate


def test_flags_fill_the_gaps_of_a_data_set(tmp_path):
    for name in (f"{split}_{side}.csv" for split in ("train", "val", "test") for side in ("input", "output")):
        write_waveform(tmp_path / name, Z)
    (tmp_path / "spec.json").write_text('{"input_signal_fs": 8e8}')
    with pytest.raises(InputError, match="or give --bandwidth"):
        read_dataset(tmp_path)
    data = read_dataset(tmp_path, 1e8, 2e7)
    assert (data.sample_rate, data.bandwidth) == (8e8, 2e7)


MAKERS = {"iq.tar": iq_tar, "sigmf": sigmf}
MAKERS |= {
    kind: lambda path, kind=kind: written(path, f"a.{kind}") for kind in ("wv", "wav", "npy", "npz", "mat")
}


@pytest.mark.parametrize("kind", MAKERS)
def test_a_cut_file_gives_its_samples_or_an_error(kind, tmp_path):
    path = MAKERS[kind](tmp_path)
    content, refused = path.read_bytes(), 0
    for length in np.random.default_rng(0).integers(len(content), size=40):
        path.write_bytes(content[:length])
        try:
            assert np.array_equal(read_waveform(path).samples, Z)
        except InputError as error:
            refused += str(path) in str(error)
    assert refused >= 10


@pytest.mark.parametrize("kind", MAKERS)
def test_a_damaged_byte_changes_at_most_its_own_sample_or_gives_an_error(kind, tmp_path):
    path, rng = MAKERS[kind](tmp_path), np.random.default_rng(1)
    content, refused = path.read_bytes(), 0
    places = np.flatnonzero(np.frombuffer(content, np.uint8))
    places = places[places >= 116 * (kind == "mat")]  # its first bytes are free text
    for at in [*rng.choice(places, 40), *rng.choice(places[:120], 60)]:
        path.write_bytes(content[:at] + bytes([content[at] ^ 1 << rng.integers(8)]) + content[at + 1 :])
        try:
            found = read_waveform(path).samples
        except InputError:
            refused += 1
        else:
            assert len(found) == len(Z) and np.count_nonzero(found != Z) <= 1, at
    assert refused >= 5
