"""Every setting of a design, and the TOML design file that holds them.

Keys are unique across sections, so each is also a keyword of `vldpd.design` and a `--set KEY=VALUE`.
"""

import math
import os
import re
import tomllib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

import msgspec
import numpy as np
import tomli_w
from msgspec import Meta

from vldpd.hdl.options import CoreOptions
from vldpd.model.amplifiers.behavioural import AmplifierName
from vldpd.model.amplifiers.transmitter import Kernel, Transmitter
from vldpd.model.analysis.bands import DEFAULT_WEIGHTS, Bands
from vldpd.model.analysis.metrics import Score
from vldpd.model.analysis.standards import STANDARDS
from vldpd.model.captures.specs import respelt
from vldpd.model.errors import InputError, naming, suggestion
from vldpd.model.files import check_version, read_text, spelt_from
from vldpd.model.form.structures import Structure
from vldpd.model.plan.families import FAMILIES
from vldpd.model.quantizer.words import WordLengths
from vldpd.model.signals.stimulus import Stimulus
from vldpd.model.sizing.budget import Budget

VERSION = 3  # each version only adds keys to the one before
Positive = Annotated[float, Meta(gt=0)]
_Weight = Annotated[float, Meta(ge=1e-3, le=1e3)]
_MaskCorner = tuple[Annotated[float, Meta(ge=0)], Annotated[float, Meta(ge=-200, le=50)]]
# Each of these holds a path, or several.
FILE_KEYS = ("dataset", "pa_input", "pa_output", "more_inputs", "more_outputs", "calibration")
_PATH_KEYS = (*FILE_KEYS, "rounds")


@dataclass(frozen=True)
class Amplifier:
    """Where the measurements are, and what is wanted of the amplifier. With no files, it is the transmitter."""

    dataset: str | None = None
    pa_input: str | None = None
    pa_output: str | None = None
    format: str | None = None
    sample_rate: Positive | None = None
    bandwidth: Positive | None = None
    channel_bandwidth: Positive | None = None
    gain: Positive | None = None
    gain_degrees: float = 0.0
    peak: Positive | None = None
    standard: str | None = None
    channel_spacing: Positive | None = None
    carrier_offset: float | None = None
    mask: tuple[_MaskCorner, ...] | None = None
    band_weights: tuple[_Weight, _Weight, _Weight] | None = None
    full_scale: Positive | None = None
    more_inputs: tuple[str, ...] | None = None
    more_outputs: tuple[str, ...] | None = None
    papr_db: Annotated[float, Meta(ge=3, le=15)] | None = None
    drive_db: Annotated[float, Meta(ge=-40, le=20)] = 0.0

    @property
    def capture_files(self) -> list[tuple[str, str]]:
        """The input and the output of each capture."""
        inputs, outputs = self.more_inputs or (), self.more_outputs or ()
        if len(inputs) != len(outputs):
            raise InputError("more_inputs and more_outputs differ in length; give one output for each input")
        if self.pa_input is not None and self.pa_output is not None:
            return [(self.pa_input, self.pa_output), *zip(inputs, outputs, strict=True)]
        if self.pa_input is not None or self.pa_output is not None or inputs:
            raise InputError("a capture needs two files; give both --pa-input and --pa-output")
        return []

    @property
    def wanted_gain(self) -> complex | None:
        return None if self.gain is None else complex(self.gain * np.exp(1j * np.radians(self.gain_degrees)))

    @property
    def drive(self) -> float:
        """The factor on the wanted gain."""
        return float(10 ** (self.drive_db / 20))

    def with_standard(self) -> "Amplifier":
        """With the standard's bandwidth, spacing and mask, where they are not given."""
        if self.standard is None:
            return self
        if self.standard not in STANDARDS:
            raise InputError(
                f"there is no standard {self.standard!r}; {suggestion(self.standard, STANDARDS)}"
            )
        channel = STANDARDS[self.standard]
        return replace(
            self,
            bandwidth=self.bandwidth or channel.bandwidth,
            channel_spacing=self.channel_spacing or channel.spacing,
            mask=channel.mask if self.mask is None else self.mask,
        )

    def bands(self) -> Bands:
        given, rate = self.with_standard(), self.sample_rate or 1.0
        if given.bandwidth is None:
            for key in ("channel_spacing", "carrier_offset", "mask", "band_weights"):
                if getattr(given, key):
                    raise InputError(f"{key} needs the signal's band; give a bandwidth or a standard too")
            return Bands()
        if not 1e-4 * rate <= given.bandwidth <= rate:
            raise InputError(
                f"bandwidth {given.bandwidth:g} does not suit the sample rate {self.sample_rate or '(not given)'}; "
                "give both in Hz, with the bandwidth from 1/10000 of the sample rate up to all of it"
            )
        bands = Bands(
            given.bandwidth / rate,
            (given.channel_bandwidth or given.bandwidth) / rate,
            given.channel_spacing and given.channel_spacing / rate,
            (given.carrier_offset or 0) / rate,
            tuple((distance / rate, limit) for distance, limit in given.mask or ()),
            given.band_weights or DEFAULT_WEIGHTS,
        )
        _check_bands(bands, rate)
        return bands


def _check_bands(bands: Bands, rate: float) -> None:
    if bands.gap < -1e-9 * bands.main:
        raise InputError(
            f"channel_spacing {(bands.spacing or 0) * rate:g} makes the channels overlap; give it in Hz, and at "
            f"least {((bands.spacing or 0) - bands.gap) * rate:g}, or for several carriers give one's width as "
            "channel_bandwidth"
        )
    if abs(bands.offset) + bands.main / 2 > 0.5 + 1e-9:
        raise InputError(
            f"carrier_offset {bands.offset * rate:g} puts the signal past half the sample rate; give its distance "
            f"from the centre of the baseband, at most {(1 - bands.main) / 2 * rate:g} either way"
        )
    distances = [distance for distance, _ in bands.mask]
    if distances and (distances != sorted(distances) or distances[-1] < bands.main / 2):
        raise InputError(
            "the mask's corners are out of order, or all inside the signal's band; give [distance from the "
            "carrier in Hz, dBr] for each, from the carrier outwards"
        )


@dataclass(frozen=True)
class ReceiverSettings:
    """What is known of the receiver that took the captures. `calibration` names an input and an output."""

    feedback_rate: Positive | None = None
    feedback_bandwidth: Positive | None = None
    receiver_faults: tuple[Literal["dc", "image", "skew", "spur"], ...] | None = None
    transmitter_faults: tuple[Literal["dc", "image", "skew", "spur"], ...] | None = None
    calibration: tuple[str, str] | None = None


@dataclass(frozen=True)
class TransmitterSettings:
    """The paper's transmitter: x(t) − delta · Π x(t − delay), or any `kernels` in its place."""

    delta: float = 0.02
    delays: tuple[Annotated[float, Meta(ge=0)], ...] = (0.2, 0.3, 0.4)
    carrier_ratio: Annotated[int, Meta(ge=1)] = 10
    kernels: tuple[Kernel, ...] = ()

    def build(self) -> Transmitter:
        if self.kernels:
            return Transmitter(self.kernels, self.carrier_ratio)
        return Transmitter.cubic(self.delta, self.delays, self.carrier_ratio)


@dataclass(frozen=True)
class Bench:
    """A simulated amplifier in place of the transmitter, captured once through a noisy receiver."""

    amplifier: AmplifierName | None = None
    snr_db: Annotated[float, Meta(ge=0, le=400)] = 50.0


@dataclass(frozen=True)
class LiveBench:
    """The most calls of a live plant, and the most mean power that it may get, in dB over the stimulus's."""

    captures: Annotated[int, Meta(ge=1, le=1000)] | None = None
    power_limit_db: Annotated[float, Meta(ge=0, le=40)] | None = None


@dataclass(frozen=True)
class Fit:
    fit_target: Literal["inverse", "first_order", "post_inverse"] = "inverse"
    selection: Literal["greedy", "threshold"] = "greedy"


@dataclass(frozen=True)
class Specification:
    """EVM and ACLR targets. With one, the design is the cheapest that meets it, not the best within the
    budget. With `most_power` it is the one that meets both at the highest power.
    """

    evm_db: Annotated[float, Meta(gt=-200, lt=0)] | None = None
    aclr_db: Annotated[float, Meta(gt=-200, lt=0)] | None = None
    most_power: bool = False

    def __bool__(self) -> bool:
        return self.evm_db is not None or self.aclr_db is not None

    def pairs(self, score: Score) -> list[tuple[float, float]]:
        """Each figure that has a target, and that target."""
        both = ((score.evm_db, self.evm_db), (score.aclr_db, self.aclr_db))
        return [(got, goal) for got, goal in both if got is not None and goal is not None]

    def margin_db(self, score: Score) -> float:
        """The smallest margin to any target, in dB; negative if one is missed."""
        return min(goal - got for got, goal in self.pairs(score))


@dataclass(frozen=True)
class CoreSettings:
    name: str = "vldpd_core"
    lanes: Literal[1, 2, 4, 8] = 1
    tready: bool = True
    tracking: bool = False
    restore_on_reset: bool = True


@dataclass(frozen=True)
class Verify:
    simulator: Literal["auto", "verilator", "icarus", "amaranth"] = "auto"


@dataclass(frozen=True)
class Provenance:
    """What vldpd records in an output folder: the stored rounds of `refine`, and an amplifier that it cannot name."""

    rounds: tuple[str, ...] = ()
    from_python: bool = False
    simulated: bool = False  # the stored captures are of a simulated amplifier


@dataclass(frozen=True)
class Settings:
    amplifier: Amplifier = Amplifier()
    transmitter: TransmitterSettings = TransmitterSettings()
    stimulus: Stimulus = Stimulus()
    compensator: Structure = Structure()
    fit: Fit = Fit()
    budget: Budget = Budget()
    specification: Specification = Specification()
    words: WordLengths = WordLengths()
    core: CoreSettings = CoreSettings()
    verify: Verify = Verify()
    bench: Bench = Bench()
    receiver: ReceiverSettings = ReceiverSettings()
    history: Provenance = Provenance()
    live: LiveBench = LiveBench()

    def __post_init__(self) -> None:
        if self.core.tracking:  # which needs coefficients that can be loaded
            object.__setattr__(self, "budget", replace(self.budget, reloadable=True))

    @property
    def core_options(self) -> CoreOptions:
        """Without a `clock_mhz`, the clock is the one that the sample rate needs."""
        core, budget = self.core, self.budget
        clocking = budget.clocking.at_rate(self.amplifier.sample_rate, core.lanes, FAMILIES[budget.target])
        timing = clocking.clocks_per_sample, clocking.clock_mhz
        return CoreOptions(core.lanes, core.tready, *timing, core.tracking, core.restore_on_reset)

    @property
    def clocked_budget(self) -> Budget:
        """The budget at the clock that the core is exported for."""
        return replace(self.budget, clock_mhz=self.core_options.clock_mhz)

    @property
    def names_amplifier(self) -> bool:
        """Whether any other amplifier than the transmitter is named."""
        return bool(self.amplifier.dataset or self.amplifier.pa_input or self.bench.amplifier)

    def check_amplifier_known(self) -> None:
        if self.history.from_python and not self.names_amplifier:
            raise InputError(
                "these settings are of an amplifier that was given in Python (from_python), so they cannot repeat "
                "the run; name one, as with --pa-input and --pa-output"
            )

    def updated(self, **values: Any) -> "Settings":
        """A copy with these keys checked and set, whichever their sections. None restores the default."""
        changes: dict[str, dict[str, Any]] = {}
        for key, value in values.items():
            if key not in SECTION_OF:
                raise InputError(f"unknown setting {key!r}; {suggestion(key, SECTION_OF)}")
            changes.setdefault(SECTION_OF[key], {})[key] = _checked(key, value)
        return replace(self, **{name: replace(getattr(self, name), **each) for name, each in changes.items()})

    def flat(self) -> dict[str, Any]:
        """Every key with its value, in plain types."""
        return {
            key: value for section in msgspec.to_builtins(self).values() for key, value in section.items()
        }

    def values(self, keys: Iterable[str]) -> dict[str, Any]:
        return {key: getattr(getattr(self, SECTION_OF[key]), key) for key in keys}

    def _path_values(self) -> dict[str, Any]:
        values = self.values(_PATH_KEYS)
        return {key: value for key, value in values.items() if isinstance(value, str | tuple)}

    def paths(self) -> list[str]:
        """The files and folders that these settings read."""
        nested = ([value] if isinstance(value, str) else value for value in self._path_values().values())
        return [path for paths in nested for path in paths]

    def with_paths(self, change: Callable[[str], str | Path], folder: Path = Path()) -> "Settings":
        """Relative paths start from `folder`."""
        each, values = partial(respelt, change=change, folder=folder), self._path_values()
        return self.updated(
            **{k: each(v) if isinstance(v, str) else list(map(each, v)) for k, v in values.items()}
        )

    def located(self, folder: Path | None = None) -> "Settings":
        """With each path as a design file in `folder` must spell it, or else in full."""
        return self.with_paths(lambda path: spelt_from(folder, Path(path)))

    def to_toml(self, folder: Path | None = None) -> str:
        """For a file in `folder`, or else anywhere."""
        sections = {
            name: {key: value for key, value in section.items() if value is not None}
            for name, section in msgspec.to_builtins(self.located(folder)).items()
        }
        if self.history == Provenance():
            del sections["history"]
        return tomli_w.dumps({"version": VERSION, **sections})


_SECTIONS: dict[str, Any] = get_type_hints(Settings)
SECTION_OF = {field.name: name for name, section in _SECTIONS.items() for field in fields(section)}


def _plain(value: Any) -> Any:
    """NumPy's and pathlib's values as those that a design file could hold."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError("expected a finite number")
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, dict):  # the only tables inside a setting are kernels
        names = [field.name for field in fields(Kernel)]
        if unknown := value.keys() - set(names):
            raise ValueError(f"unknown key {min(unknown)!r}; {suggestion(min(unknown), names)}")
    return value


def _choices(hint: Any) -> list[str]:
    if get_origin(hint) is Literal:
        return [str(each) for each in get_args(hint)]
    return [choice for part in get_args(hint) for choice in _choices(part)]


def _checked(key: str, value: Any) -> Any:
    section = _SECTIONS[SECTION_OF[key]]
    if value is None:
        return getattr(section(), key)
    hint = get_type_hints(section, include_extras=True)[key]
    try:
        return msgspec.convert(_plain(value), hint)
    except (ValueError, msgspec.ValidationError) as error:
        reason = re.sub(r"`| \| null", "", str(error))
        cure = (
            suggestion(str(value), choices) if (choices := _choices(hint)) else reason[0].lower() + reason[1:]
        )
        raise InputError(f"{key} cannot be {value!r}; {cure}") from None


def _flatten(document: dict[str, Any]) -> dict[str, Any]:
    check_version(document.pop("version", VERSION), VERSION)
    values = {}
    for name, section in document.items():
        if not isinstance(section, dict):
            if name in SECTION_OF:
                raise InputError(f"{name!r} stands outside any section; move it under [{SECTION_OF[name]}]")
            raise InputError(f"unknown key {name!r}; {suggestion(name, SECTION_OF)}")
        if name not in _SECTIONS:
            raise InputError(f"unknown section [{name}]; {suggestion(name, _SECTIONS)}")
        for key, value in section.items():
            if key not in SECTION_OF:
                own = [field.name for field in fields(_SECTIONS[name])]
                raise InputError(f"unknown key {key!r} in [{name}]; {suggestion(key, own)}")
            if SECTION_OF[key] != name:
                raise InputError(f"{key!r} is not a key of [{name}]; move it under [{SECTION_OF[key]}]")
            values[key] = value
    return values


def parse_settings(text: str, folder: Path) -> Settings:
    """The text of a design file that lies in `folder`, to which its paths are relative."""
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = ", and put a Windows path in 'single quotes'" if ":\\" in text else ""
        raise InputError(f"not valid TOML ({error}); correct that line{hint}") from None
    # Version 1 of an output folder spelt paths as the command line had, from the working folder.
    as_typed = document.get("version") == 1 and (folder / "problem.json").exists()

    def placed(given: str) -> Path:
        path = Path(given).expanduser()
        return path if as_typed and not _exists(folder / path) and _exists(path) else folder / path

    return Settings().updated(**_flatten(document)).with_paths(placed, folder)


def _exists(spec: Path) -> bool:
    return spec.exists() or Path(str(spec).rpartition(":")[0] or spec).is_file()


def load_settings(path: Path) -> Settings:
    text = read_text(path)
    with naming(path):
        return parse_settings(text, path.parent)
