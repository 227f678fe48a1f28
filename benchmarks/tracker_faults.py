"""What may go wrong on air, in the signal, the amplifier or the feedback, and when it does in an endurance run."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from amplifiers import Case
from numpy.fft import fftfreq, ifft
from reference import Wave

SAMPLES, SNR_DB, DELAY = 8192, 45, 37.3
_DRIFT_UPDATES = 188  # a period, so that each hundred has its faults at other places in it
_TIME = np.arange(SAMPLES)
Random = np.random.Generator
Change = Callable[[Wave, Case, Random], Wave]


def drifted(bench: Case, share: float = 1.0) -> Case:
    """With 0.5 dB more drive, and 6° more AM/PM at the peak."""
    amplifier, peak = bench.amplifier, np.abs(bench.x).max()

    def changed(u: Wave) -> Wave:
        return amplifier(u * 10 ** (share * 0.5 / 20) * np.exp(0.1j * share * np.abs(u / peak) ** 2))

    return replace(bench, amplifier=changed)


def mixed(z: Wave, image: complex, dc: complex) -> Wave:
    """Through a quadrature mixer with an I/Q image and a leaking oscillator."""
    return z + image * z.conj() + dc


def traffic(bench: Case, random: Random) -> Wave:
    """A stretch of the stimulus, forwards or backwards, with ends that meet."""
    x = bench.x if random.random() < 0.5 else bench.x[::-1].conj()
    ends = np.sin(np.pi / 2 * np.minimum(np.minimum(_TIME, _TIME[::-1]) / 64, 1)) ** 2
    return x[random.integers(len(x) - SAMPLES + 1) :][:SAMPLES] * ends


def _noise(width: float, random: Random) -> Wave:
    z = ifft(random.normal(size=(SAMPLES, 2)) @ [1, 1j] * (np.abs(fftfreq(SAMPLES)) < width / 2))
    return z / z.std()


def _line(bench: Case, random: Random) -> Wave:
    cycles = round(random.uniform(-0.5, 0.5) * bench.bandwidth / bench.sample_rate * SAMPLES)
    return np.exp(2j * np.pi * cycles * _TIME / SAMPLES)


def _tone(x: Wave, bench: Case, random: Random) -> Wave:
    return random.uniform(0.3, 0.9) * np.abs(x).max() * _line(bench, random)


def _two_tones(x: Wave, bench: Case, random: Random) -> Wave:
    return 0.45 * np.abs(x).max() * (_line(bench, random) + _line(bench, random))


def _fm(x: Wave, bench: Case, random: Random) -> Wave:
    phase = random.uniform(1, 8) * _noise(bench.bandwidth / bench.sample_rate / 10, random).real
    return 0.6 * np.abs(x).max() * np.exp(1j * phase)


def _speech(x: Wave, bench: Case, random: Random) -> Wave:
    """One sideband of a voice: the harmonics of a pitch under a syllable's envelope, in a narrow channel."""
    pitch, harmonics = random.integers(1, 9), np.arange(2, 16)[:, None]
    sizes = random.normal(size=(len(harmonics), 2)) @ [1, 1j] / harmonics[:, 0]
    voice = sizes @ np.exp(2j * np.pi * pitch * harmonics * _TIME / SAMPLES) * np.abs(_noise(5e-4, random))
    return voice * np.abs(x).max() / np.abs(voice).max()


def _step(size: complex) -> Change:
    return lambda y, _, random: y * np.where((_TIME + random.integers(4096)) % 4096 < 2048, size, 1)


def _unchanged(z: Wave, bench: Case, random: Random) -> Wave:
    return z


@dataclass(frozen=True)
class Fault:
    """`antenna` is before the receiver's noise, and `receiver` after it. Both see a usual rms of 1."""

    signal: Change = _unchanged
    antenna: Change = _unchanged
    receiver: Change = _unchanged
    drive_db: float = 0


_BURSTS = np.convolve(_TIME % 4096 < 1200, np.hanning(129) / 64, "same")
FAULTS = {
    "sound": Fault(),
    "-6 dB": Fault(lambda x, *_: 0.5 * x),
    "-15 dB": Fault(lambda x, *_: 0.18 * x),
    "bursts": Fault(lambda x, *_: x * _BURSTS),
    "silence": Fault(lambda x, *_: 0 * x),
    "tone": Fault(_tone),
    "two tones": Fault(_two_tones),
    "FM": Fault(_fm),
    "speech": Fault(_speech),
    "loose cable": Fault(antenna=lambda y, *_: 0.04 * y),
    "cable out": Fault(antenna=lambda y, *_: 0 * y),
    "dropouts": Fault(antenna=lambda y, *_: y * (_TIME % 1500 > 200)),
    "gain step": Fault(antenna=_step(10 ** (1 / 20))),
    "phase step": Fault(antenna=_step(np.exp(1j * np.radians(10)))),
    "near echo": Fault(antenna=lambda y, *_: y + 0.1j * np.roll(y, 7)),
    "far echo": Fault(antenna=lambda y, *_: y + 0.05 * np.roll(y, 90)),
    "clipped": Fault(receiver=lambda y, *_: np.clip(y.view(float), -1.8, 1.8).view(complex)),
    "soft overload": Fault(receiver=lambda y, *_: y / (1 + np.abs(y / 2) ** 6) ** (1 / 6)),
    "saturation": Fault(drive_db=4),
}
# Each spell's first update in a hundred, and its length. The rest are sound.
_FEEDBACK_SPELLS = {
    "-6 dB": (10, 8), "bursts": (22, 6), "loose cable": (32, 6), "clipped": (42, 6), "-15 dB": (52, 20),
    "silence": (74, 3), "soft overload": (80, 4), "cable out": (88, 4), "dropouts": (94, 3),
}  # fmt: skip
_RADIO_SPELLS = {
    "tone": (6, 8), "two tones": (16, 8), "FM": (26, 6), "speech": (34, 8), "gain step": (44, 12),
    "phase step": (58, 10), "near echo": (70, 10), "far echo": (80, 10), "saturation": (92, 5),
}  # fmt: skip


@dataclass(frozen=True)
class Run:
    """The image, of −25 to −40 dB, and DC of −30 dB are in the `mixer` of that name. A `drift` goes to and fro."""

    spells: dict[str, tuple[int, int]]
    mixer: str = ""
    drift: float = 0

    def fault(self, number: int) -> str:
        found = (name for name, (first, count) in self.spells.items() if 0 <= number % 100 - first < count)
        return next(found, "sound")

    def share(self, number: int) -> float:
        return self.drift * round(float(np.sin(2 * np.pi * number / _DRIFT_UPDATES)), 9)


RUNS = {
    "receiver's image": Run(_RADIO_SPELLS, "receiver"),
    "transmitter's image": Run(_RADIO_SPELLS, "transmitter"),
    "drift": Run(_FEEDBACK_SPELLS, drift=1),
}
LASTING = {name: Run({name: (0, 100)}, "receiver") for name in FAULTS}
