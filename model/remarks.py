"""Progress, notes and warnings for the user."""

import logging
import warnings
from dataclasses import dataclass, field

from vldpd.model.errors import VldpdWarning, escaped

log = logging.getLogger("vldpd")


@dataclass
class Remarks:
    """Notes on what was done to the data, and warnings. Each is shown at once, and kept for the report."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, *texts: str) -> None:
        for text in map(escaped, texts):
            if text not in self.notes:
                self.notes.append(text)
                log.info(text)

    def warn(self, *texts: str | None) -> None:
        for text in map(escaped, filter(None, texts)):
            if text not in self.warnings:
                self.warnings.append(text)
                warnings.warn(text, VldpdWarning, stacklevel=2)
