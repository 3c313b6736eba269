"""What every daemon's settings have, whether it runs a site by itself or is one of a corridor's."""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Self

from edge_agent.config.schema import Config
from edge_agent.errors import InputError
from edge_agent.service.settings.retrained_models import in_force_path


@dataclass(frozen=True, kw_only=True)
class InForce(ABC):
    """A revision is that of the push, or None for the cabinet's own file.

    `base` names the trained or pushed model. The one in use is that one, or one `retrained` from it.
    """

    config: Config
    revision: int | None = None
    model_revision: int | None = None
    base: str = ""
    retrained: bool = False
    retrained_problem: str | None = None

    @property
    @abstractmethod
    def trained_until(self) -> date:
        """A day that has passed, whatever this computer's clock says."""

    @property
    def retrains(self) -> bool:
        return self.config.retraining.enabled

    @property
    def timing_digest(self) -> str | None:
        """That of a corridor's timing file. A lone site's schedule is part of its model."""
        return None

    @abstractmethod
    def with_retrained(self, path: Path, with_history: bool = False) -> Self:
        """Raises InputError."""

    def with_any_retrained(self, with_history: bool = False) -> Self:
        """With the retrained model in force, if there is one that loads. Otherwise the one it was made from serves."""
        path = in_force_path(self.config.state_dir, self.base)
        try:
            return self.with_retrained(path, with_history) if path.exists() else self
        except InputError as error:
            return replace(self, retrained_problem=f"The retrained model is ignored: {error}")
        except OSError:
            return self  # state_dir cannot be opened, which the store reports.


def file_digest(path: Path | None) -> str:
    if path is None:
        return "none"
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return "none"
