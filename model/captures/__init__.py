"""Waveforms and captures: reading and writing their files, and lining an output up with its input."""

from vldpd.model.captures.conditioning import Conditioned, Feedback, condition
from vldpd.model.captures.dataset import Capture, Dataset, read_dataset
from vldpd.model.captures.delay import find_delay
from vldpd.model.captures.formats import FORMATS, files_of, read_waveform, write_waveform
from vldpd.model.captures.waveform import MAX_SAMPLES, Waveform

__all__ = [
    "FORMATS",
    "MAX_SAMPLES",
    "Capture",
    "Conditioned",
    "Dataset",
    "Feedback",
    "Waveform",
    "condition",
    "files_of",
    "find_delay",
    "read_dataset",
    "read_waveform",
    "write_waveform",
]
