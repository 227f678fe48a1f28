"""The lab file: which instruments to open, and at what frequency, rate and level."""

import re
import tomllib
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from vldpd.model.errors import InputError, naming, suggestion
from vldpd.model.files import check_version, read_text

VERSION = 1
Dialect = Literal["rohde-schwarz", "keysight"]
_Hertz = Annotated[float, Meta(ge=1e3, le=1e12)]
_Level = Annotated[float, Meta(ge=-150, le=50)]
# An address must name one instrument. The libraries search the network or the bus for one that is left open.
_VISA_ADDRESS = re.compile(r"(TCPIP|USB|GPIB)\d*(::[\w.,\[\]%-]+)+", re.IGNORECASE | re.ASCII)
_IIO_ADDRESS = re.compile(r"ip:[\w\[][\w.:\[\]%-]*|usb:\d+\.\d+\.\d+|local:", re.ASCII)


@dataclass(frozen=True)
class GeneratorSetup:
    """`power_dbm` is the stimulus's mean power at the RF output, and `max_power_dbm` the most for any waveform."""

    dialect: Dialect
    address: str
    power_dbm: _Level
    max_power_dbm: _Level


@dataclass(frozen=True)
class AnalyserSetup:
    dialect: Dialect
    address: str
    reference_level_dbm: _Level
    sample_rate: _Hertz | None = None


@dataclass(frozen=True)
class RadioSetup:
    """The powers are as a generator's, but against a full-scale tone with no attenuation."""

    address: str
    power_dbfs: _Level
    max_power_dbfs: _Level
    rx_gain_db: Annotated[float, Meta(ge=-10, le=73)]


@dataclass(frozen=True)
class Lab:
    """`headroom_db` lies between the stimulus's peak and the DAC's full scale. A capture is `periods` long."""

    frequency: _Hertz
    sample_rate: _Hertz
    generator: GeneratorSetup | None = None
    analyser: AnalyserSetup | None = None
    radio: RadioSetup | None = None
    headroom_db: Annotated[float, Meta(ge=0, le=20)] = 3.5
    periods: Annotated[int, Meta(ge=1, le=256)] = 1
    settle_s: Annotated[float, Meta(ge=0, le=600)] = 0.1
    timeout_s: Annotated[float, Meta(ge=0.01, le=3600)] = 10.0

    @property
    def power_room_db(self) -> float:
        """From the stimulus's mean power up to the most that is allowed."""
        if self.radio:
            return self.radio.max_power_dbfs - self.radio.power_dbfs
        assert self.generator is not None
        return self.generator.max_power_dbm - self.generator.power_dbm


_SECTIONS = {"generator": GeneratorSetup, "analyser": AnalyserSetup, "radio": RadioSetup}


def _check_keys(table: dict[str, Any], kind: Any, where: str) -> None:
    known = [field.name for field in fields(kind)]
    if unknown := table.keys() - set(known):
        raise InputError(f"unknown key {min(unknown)!r}{where}; {suggestion(min(unknown), known)}")


def _check(lab: Lab) -> None:
    if bool(lab.radio) == bool(lab.generator) or bool(lab.generator) != bool(lab.analyser):
        raise InputError("give either a [radio], or both a [generator] and an [analyser]")
    if lab.power_room_db < 0:
        raise InputError("the stimulus's power is above the most that the file allows; lower the power")
    if lab.radio and not _IIO_ADDRESS.fullmatch(lab.radio.address):
        raise InputError(
            f"the address {lab.radio.address!r} does not name one radio; write ip:HOST or usb:BUS.PORT.INTERFACE"
        )
    for address in (lab.generator.address, lab.analyser.address) if lab.generator and lab.analyser else ():
        if not _VISA_ADDRESS.fullmatch(address):
            raise InputError(
                f"the address {address!r} does not name one instrument; write its VISA address, such as "
                "TCPIP::HOST::5025::SOCKET or TCPIP::HOST::INSTR"
            )


def load_lab(path: Path) -> Lab:
    text = read_text(path)
    with naming(path):
        try:
            document = tomllib.loads(text)
            check_version(document.pop("version", VERSION), VERSION)
            _check_keys(document, Lab, "")
            for name, kind in _SECTIONS.items():
                if isinstance(document.get(name), dict):
                    _check_keys(document[name], kind, f" in [{name}]")
            lab = msgspec.convert(document, Lab)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"not valid TOML ({error}); correct that line") from None
        except msgspec.ValidationError as error:
            reason = re.sub(r"`|\$\.| \| null", "", str(error)).replace(
                "Object missing required field", "lacks"
            )
            raise InputError(f"{reason[0].lower()}{reason[1:]}; docs/guide-live.md lists the keys") from None
        _check(lab)
    return lab
