"""Atomic writes, text reading, and the `format` and `version` keys of every stored JSON file."""

import errno
import json
import math
import os
import secrets
import tempfile
import time
import traceback
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from vldpd.model.errors import InputError, escaped, naming

PathLike = str | os.PathLike[str]

FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_RETRY_PAUSES_S = (0.05, 0.2, 0.75)  # a virus scanner or an indexer lets go of a file within about a second


def encoded(content: str | bytes) -> bytes:
    if isinstance(content, bytes):
        return content
    try:
        return content.encode()
    except UnicodeEncodeError:
        return escaped(content).encode(errors="backslashreplace")


def _rename(source: Path, target: Path) -> None:
    """Windows refuses while another program has either file open, so try a few times."""
    for pause_s in (*_RETRY_PAUSES_S, None):
        try:
            source.replace(target)
            return
        except PermissionError:
            if pause_s is None:
                raise InputError(
                    f"{target}: cannot replace it; close the program that has it open, or check its permissions"
                ) from None
            time.sleep(pause_s)


def write_files(files: Mapping[Path, str | bytes]) -> None:
    """Write all of `files`, making their folders. No old file is replaced until every new one is on disk."""
    staged: dict[Path, Path] = {}
    try:
        for path, content in files.items():
            if path.is_dir():
                raise InputError(f"{path}: is a folder; move it, or choose another output path")
            path.parent.mkdir(parents=True, exist_ok=True)
            staged[path] = path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.tmp")
            with staged[path].open("xb") as stream:
                stream.write(encoded(content))
                stream.flush()
                os.fsync(stream.fileno())
        # Renaming a file to itself changes nothing, but fails on Windows if the file is open elsewhere.
        for path in filter(Path.exists, staged):
            _rename(path, path)
        for path, temporary in staged.items():
            _rename(temporary, path)
    except OSError as error:
        cure = "make room there" if error.errno in FULL else "choose another output path"
        raise InputError(f"{path}: cannot write ({error.strerror}); {cure}") from None
    finally:
        for temporary in staged.values():
            with suppress(OSError):
                temporary.unlink()


def described(error: OSError) -> str:
    """The system names a file that it cannot open, but not one that fills the disk. The call that wrote it does."""
    if error.errno not in FULL:
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    owners = [frame.f_locals.get("self") for frame, _ in traceback.walk_tb(error.__traceback__)]
    place = error.filename or next((each for each in reversed(owners) if isinstance(each, Path)), None)
    place = place or f"standard output, or a working file in {tempfile.gettempdir()}"
    return (
        f"{place}: cannot write ({error.strerror}); make room there, or set TMPDIR to move the working files"
    )


def check_folder(folder: Path) -> None:
    """Refuse an output folder that could not be written, before the work rather than after it."""
    nearest = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest}: not a folder that can be written; choose another output path")


def spelt_from(folder: Path | None, path: Path) -> str:
    """`path` as a file in `folder` should name it, or with no folder in full.

    A relative path stays relative, and so does one inside the folder, so that a project can be moved whole.
    """
    full = path.parent.resolve() / path.name if path.name not in ("", "..") else path.resolve()
    if folder and (not path.is_absolute() or ".." in path.parts or full.is_relative_to(folder.resolve())):
        with suppress(ValueError):  # on another drive
            return escaped(Path(os.path.relpath(full, folder.resolve())).as_posix())
    return escaped(str(full))


def read_text(path: Path) -> str:
    """A UTF-8 file, or a UTF-16 one with a byte-order mark. CRLF becomes LF, so that hashes ignore it."""
    try:
        data = path.read_bytes()
        encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        return data.decode(encoding).replace("\r\n", "\n")
    except OSError as error:
        raise InputError(f"{path}: cannot read ({error.strerror}); check the path") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not UTF-8 text; save the file as UTF-8") from None


def format_document(kind: str, version: int, body: Mapping[str, Any]) -> str:
    """JSON with one line for each key, and one for each record of a list, so that it reads and diffs well."""
    lines = []
    for key, value in {"format": f"vldpd-{kind}", "version": version, **body}.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            text = "[\n" + ",\n".join(f"    {json.dumps(item, allow_nan=False)}" for item in value) + "\n  ]"
        else:
            text = json.dumps(value, allow_nan=False)
        lines.append(f'  "{key}": {text}')
    return "{\n" + ",\n".join(lines) + "\n}\n"


def check_version(version: object, newest: int) -> None:
    if type(version) is not int or version < 1:
        raise InputError(f"the format version is {version!r}; write it as a whole number, such as {newest}")
    if version > newest:
        raise InputError(f"format version {version}, but this vldpd reads up to {newest}; upgrade vldpd")


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"{text} is not a finite number")
    return number


def read_document(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """The contents of a file from `format_document`, of any version up to `newest`."""
    text = read_text(path)
    try:
        document = json.loads(text, parse_constant=_finite, parse_float=_finite)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error}); restore it or write it again") from None
    if not isinstance(document, dict) or document.get("format") != f"vldpd-{kind}":
        raise InputError(f"{path}: not a vldpd {kind}; pass the {kind} file that vldpd wrote")
    with naming(path):
        check_version(document.get("version"), newest)
    return document
