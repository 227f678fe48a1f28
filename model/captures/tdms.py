"""National Instruments' TDMS files, through npTDMS.

NI's RF waveforms hold I and Q in turns in one channel, whose properties say so and give the rate.
"""

import logging
from collections import Counter
from pathlib import Path
from typing import Any

from vldpd.model.captures.variables import Variable, choose_waveform, is_numeric
from vldpd.model.captures.waveform import MAX_BYTES, Wanted, Waveform, checked_rate
from vldpd.model.errors import InputError

_LEAD_IN_BYTES, _BIG_ENDIAN = 28, 0x40


def read_tdms(path: Path, name: str | None, wanted: Wanted) -> Waveform:
    """A channel goes by its own name, or as GROUP/CHANNEL."""
    try:
        import nptdms
        from nptdms.log import log_manager
    except ImportError:
        raise InputError(
            f"{path}: is a TDMS file, which needs npTDMS; run `pip install 'vldpd[tdms]'`"
        ) from None

    _check_whole(path)
    level = log_manager.log_level
    log_manager.set_level(logging.ERROR)  # it would print what the errors here say
    try:
        # Given a path, npTDMS would trust an index file beside it, which may be stale.
        with path.open("rb") as stream, nptdms.TdmsFile.open(stream) as file:
            channels = [each for group in file.groups() for each in group.channels() if len(each)]
            uses, asked = Counter(each.name for each in channels), (name or "").replace(":", ",").split(",")
            variables = {}
            for channel in filter(lambda each: is_numeric(each.dtype), channels):
                full = f"{channel.group_name}/{channel.name}"
                properties = file.properties | file[channel.group_name].properties | channel.properties
                key = full if uses[channel.name] > 1 or full in asked else channel.name
                variables[key] = _variable(path, channel, properties)
            return choose_waveform(path, variables, name, wanted)
    finally:
        log_manager.set_level(level)


def _check_whole(path: Path) -> None:
    """npTDMS would read the segments before a cut. Each has a lead-in that states its length."""
    with path.open("rb") as stream:
        end = 0
        while (lead := stream.read(_LEAD_IN_BYTES)).startswith(b"TDSm"):
            end += _LEAD_IN_BYTES + int.from_bytes(lead[12:20], "big" if lead[4] & _BIG_ENDIAN else "little")
            stream.seek(min(end, MAX_BYTES))
    if end != path.stat().st_size:
        raise InputError(
            f"{path}: is not of the length that it states; close it in NI's software, and copy all of it"
        )


def _variable(path: Path, channel: Any, properties: dict[str, Any]) -> Variable:
    # LabVIEW gives a waveform the period 1 when none was set.
    period = next((p for key in ("dt", "wf_increment") if (p := properties.get(key, 1)) != 1), None)
    inverse = checked_rate(path, period)
    rate = checked_rate(path, properties.get("NI_RF_IQRate")) or (inverse and float(f"{1 / inverse:.12g}"))
    layout = properties.get("NI_RF_WaveformType", "Interleaved" * ("NI_RF_IQRate" in channel.properties))
    if channel.dtype.kind == "c" or not str(layout).startswith("Interleaved"):
        return Variable((len(channel),), channel.read_data, rate)
    if len(channel) % 2:
        raise InputError(f"{path}: {channel.name} holds I and Q in turns, but an odd count; export it again")
    return Variable((len(channel) // 2, 2), lambda: channel.read_data().reshape(-1, 2), rate)
