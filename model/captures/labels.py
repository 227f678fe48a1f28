"""What the names of columns and variables say about their contents."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from vldpd.model.errors import InputError

_IN_PHASE = {"i", "re", "real", "inphase"}
_QUADRATURE = {"q", "im", "imag", "imaginary", "quad", "quadrature"}
_AXIS = {"t", "time", "timestamp", "n", "k", "no", "nr", "idx", "index", "id", "row", "unnamed"}
_POLAR = {"mag", "magnitude", "abs", "amp", "amplitude", "phase", "angle", "arg", "db", "dbm", "deg", "rad"}
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9, "ps": 1e-12}
_HERTZ = {
    prefix + unit: scale
    for prefix, scale in {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}.items()
    for unit in ("hz", "sps", "ss", "sas")
}
_RATES = ("fs", "samplerate", "samplingrate", "samprate", "samplingfrequency")


def words(label: str) -> list[str]:
    """The words of a label in lower case: 'I_out (V)' and 'IOutV' both give i, out, v."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\b[IQ])(?=[A-Z][a-z]|in\b|out\b)", " ", label)
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"in[-_ ]phase", "inphase", spaced.casefold()))


def iq_pairs(labels: Sequence[str]) -> list[tuple[int, int]]:
    """The positions of each I and its Q: two labels that differ only in that word."""

    def stems(part: set[str]) -> list[tuple[int, list[str]]]:
        split = enumerate(map(words, labels))
        return [(k, [w for w in ws if w not in {*part, "phase"}]) for k, ws in split if part & set(ws)]

    return [
        (i, q) for i, stem in stems(_IN_PHASE) for q, other in stems(_QUADRATURE) if stem == other and i != q
    ]


def is_axis(label: str) -> bool:
    """Whether the label names a time or an index."""
    return bool(_AXIS & set(words(label)))


def is_time(label: str) -> bool:
    return words(label)[:1] in (["t"], ["time"])


def is_polar(label: str) -> bool:
    """Whether the label names a magnitude or a phase."""
    return bool(_POLAR & set(words(label)))


def time_unit(label: str) -> float | None:
    """The unit in seconds of a label such as 'Time (us)', or None if it states none."""
    parts = words(label)
    return _SECONDS.get(parts[-1]) if len(parts) == 2 and parts[0] in ("t", "time") else None


def stated_rate(label: str, value: float) -> float | None:
    """The sample rate in Hz, if a scalar of this name states one. XDelta is the sample period."""
    parts = words(label)
    unit = next((count for count in (3, 2, 1) if "".join(parts[-count:]) in _HERTZ), 0)  # its words
    scale = _HERTZ["".join(parts[-unit:])] if unit else 1.0
    name = "".join(parts[: len(parts) - unit])
    if not 0 < value < float("inf"):
        return None
    if name == "xdelta":
        return float(f"{1 / value:.12g}")
    return value * scale if name in _RATES else None


def check_time_domain(path: Path, scalars: Mapping[str, float]) -> None:
    """Keysight's 89600 saves spectra in the layout of its recordings, and marks them with an XDomain of 1."""
    if scalars.get("XDomain") == 1:
        raise InputError(f"{path}: holds a spectrum; save a recording or a time trace")
