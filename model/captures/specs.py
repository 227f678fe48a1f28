"""How a waveform is named: FILE, FILE:NAME, or I_FILE,Q_FILE."""

# ruff: noqa: PTH111, PTH112, PTH113, PTH118, PTH120
# Two paths as one may be too long a name, on which pathlib raises, and os.path does not.

import os
import re
from collections.abc import Callable
from pathlib import Path

from vldpd.model.errors import InputError, unescaped
from vldpd.model.files import PathLike

META, DATA = ".sigmf-meta", ".sigmf-data"
RAIL_ENDINGS = (".txt", ".csv", ".tsv", ".npy")  # of the files that one rail can be written to


def split_name(spec: str) -> tuple[Path, str | None] | None:
    """FILE:NAME, split at the longest prefix that is an existing file, so that either part may hold a colon."""
    for end in (len(spec), *(k for k in reversed(range(len(spec))) if spec[k] == ":")):
        if os.path.isfile(spec[:end]):
            return Path(spec[:end]), spec[end + 1 :] or None
    return (Path(spec + META), None) if os.path.isfile(spec + META) else None


def locate(spec: str) -> tuple[Path, str | None]:
    """The file and the name in it."""
    if found := split_name(spec):
        return found
    if Path(spec).is_dir():
        raise InputError(f"{spec}: is a folder; pass a file in it, or an OpenDPD folder as --dataset")
    if Path(spec).exists():
        raise InputError(f"{spec}: is a pipe or a device; save the samples to a file")
    raise InputError(f"{spec}: no such file; check the path")


def split_files(spec: PathLike, folder: Path = Path()) -> list[str]:
    """The two parts of I_FILE,Q_FILE, or else `spec` alone. Relative paths start from `folder`.

    A comma may also stand in a file's name or between two columns, so the files that exist decide, and failing
    that the extensions. A second file with no folder is sought beside the first.
    """
    spec = os.fspath(spec)

    def found(part: str) -> tuple[Path, str | None] | None:
        return split_name(os.path.join(folder, os.path.expanduser(part))) if part else None

    if (whole := found(spec)) and not whole[1]:
        return [spec]
    likely = [spec]
    for comma in re.finditer(", *", spec):
        first, second = spec[: comma.start()], os.path.expanduser(spec[comma.end() :])
        if not second or ((located := found(first)) and located[1] and "." not in second):
            continue
        beside = second
        if not Path(second).parent.name and not second.startswith((".", "/")):
            beside = str(Path(first.removesuffix(f":{located[1]}") if located else first).parent / second)
        if located and (other := next(filter(found, (beside, second)), None)):
            return [first, other]
        if (located and not whole) or all(each.lower().endswith(RAIL_ENDINGS) for each in (first, second)):
            likely = [first, beside]
    return likely


def respelt(spec: str, change: Callable[[str], PathLike], folder: Path = Path()) -> str:
    """`spec` with `change` applied to each of its paths, which start from `folder`."""
    paths = [os.path.join(folder, os.path.expanduser(part)) for part in split_files(spec, folder)]
    if not all(os.path.isdir(path) or split_name(path) for path in paths):
        spec = unescaped(spec)
    first, *others = (os.fspath(change(part)) for part in split_files(spec, folder))
    apart = os.path.dirname(first) and others and not os.path.dirname(others[0])
    return ",".join([first, *(f"./{each}" if apart else each for each in others)])
