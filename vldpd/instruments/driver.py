"""What a driver must do, and how its failures reach the user."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any, Protocol

import numpy as np

from vldpd.model.arrays import Complex
from vldpd.model.errors import InputError


class Driver(Protocol):
    """A source and a receiver, which start with RF off. The receiver's rate and bandwidth are in Hz."""

    feedback_rate: float
    feedback_bandwidth: float | None

    @property
    def level(self) -> str:
        """How the source was set for the last waveform, in words."""

    def load(self, samples: Complex, stimulus_rms: float) -> None:
        """Loop `samples`, whose full scale is a magnitude of 1. The set power is that of `stimulus_rms`."""

    def rf_on(self) -> None: ...

    def capture(self, count: int) -> Complex:
        """Samples that were all taken after this call began."""

    def rf_off(self) -> None: ...

    def close(self) -> None: ...


def library(name: str) -> Any:
    try:
        return import_module(name)
    except (ImportError, OSError, AttributeError, TypeError) as error:  # the last three: libiio is missing
        raise InputError(
            f"cannot load {name} ({error}); run pip install 'vldpd[instruments]', and for a radio install libiio 0.x"
        ) from None


@contextmanager
def reporting(instrument: str, task: str) -> Iterator[None]:
    """Name the instrument and the task in any error. The libraries raise many kinds, bare Exception among them."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        # libiio gives a timeout as a broken pipe.
        late = isinstance(error, TimeoutError | BrokenPipeError) or "VI_ERROR_TMO" in str(error)
        cause = (
            "timed out, or lost its connection"
            if late
            else f"failed ({str(error).strip() or type(error).__name__})"
        )
        cure = "check its address and its connection" + ", or raise timeout_s" * late
        raise InputError(f"{instrument}: {task} {cause}; {cure}") from None


def whole_words(samples: Complex, full_scale: int) -> Complex:
    """Rounded to whole numbers. An odd count is played twice over, since DMA engines and ARBs move pairs."""
    if np.abs(samples).max() > 1:
        raise InputError("the waveform passes the DAC's full scale, and would wrap; raise headroom_db")
    return np.tile(np.round(samples * full_scale), 1 + len(samples) % 2)
