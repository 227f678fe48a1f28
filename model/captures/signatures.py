"""What a file's first bytes say that it is."""

import re
from pathlib import Path

from vldpd.model.errors import InputError

HDF5 = b"\x89HDF\r\n\x1a\n"
ZIP = b"PK\x03\x04"
HEAD_BYTES = 512
_READ = {
    b"\x93NUMPY": "npy",
    b"MATLAB ": "mat",
    HDF5: "mat",
    b"{TYPE:": "wv",
    b"RIFF": "wav",
    b"RIFX": "wav",
    b"RF64": "wav",
    b"TDSm": "tdms",
}
_UNPACK, _EXPORT = "unpack it", "export the waveform as CSV or MAT"
# What each pattern marks, and the cure. Each fixes at least 24 bits, so that raw samples all but never match.
_NOT_READ = {
    rb"\x1f\x8b\x08|BZh[1-9]1AY|\xfd7zXZ\0|\x28\xb5\x2f\xfd": ("a compressed file", _UNPACK),
    rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07|.{257}ustar": ("an archive", _UNPACK),
    rb"PK\x03\x04.{26}(\[Content_Types|_rels/|docProps/|xl/|mimetype)|\xd0\xcf\x11\xe0\xa1\xb1": (
        "a spreadsheet or a document",
        "save the samples as CSV",
    ),
    ZIP: ("a ZIP archive", _UNPACK),
    rb"TDSh": ("the index of a TDMS file", "pass the .tdms file"),
    rb"RSASIQHT|<DataFile |..:WFM#00": ("a Tektronix recording", _EXPORT),
    rb"(AG|RG)[01]\d.{0,8}\0": ("a Keysight or Rigol oscilloscope's recording", _EXPORT),
    rb"(#9\d{9})?WAVEDESC": ("a LeCroy trace", _EXPORT),
    rb"BLUE(EEEI|IEEE)": ("a Midas BLUE file", "convert it to SigMF"),
    rb"fLaC|OggS\0": ("compressed audio", "convert it to WAV"),
    rb"PAR1\x15|ARROW1\0|SQLite format 3": ("a table of Parquet, Arrow or SQLite", _EXPORT),
    rb"\x80[\x04\x05]\x95.{4}\0{4}|\x80[\x02\x03]cnumpy": (
        "a Python pickle",
        "save the samples with numpy.save",
    ),
    rb"%PDF-|\x89PNG|\xff\xd8\xff[\xe0\xe1]": ("a picture or a document", _EXPORT),
}


def signed_format(head: bytes) -> str | None:
    """The format of a file that can be read."""
    return next((kind for signature, kind in _READ.items() if head.startswith(signature)), None)


def refuse_foreign(path: Path, head: bytes) -> None:
    """For a file that would be read as text or as raw words, which would take its header for samples."""
    for pattern, (what, cure) in _NOT_READ.items():
        if re.match(pattern, head, re.DOTALL):
            raise InputError(f"{path}: is {what}, which vldpd does not read; {cure}")
