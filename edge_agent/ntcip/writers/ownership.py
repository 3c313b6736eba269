"""What has to outlive a crash: which command and which database transaction in the controller are ours."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from edge_agent.errors import InputError
from edge_agent.files import CrashRecord, open_text
from edge_agent.ntcip.errors import SnmpError

FILE_NAME = "controller.json"
FORMAT_VERSION = 1
NO_SETTINGS_ID = -1


class Ownership:
    """`transaction`, while we may have one open, is the controller's settings id from just before it.

    A file that is missing, damaged or about another controller remembers nothing. That errs on the safe
    side: whatever is in the controller is then someone else's, and is left alone.
    """

    def __init__(self, folder: Path, address: str, now: float) -> None:
        self._record, self._address = CrashRecord(folder, FILE_NAME), address
        self.commanded: frozenset[int] = frozenset()
        self._expires: float | None = None
        self.transaction: int | None = None
        with (
            suppress(InputError, ValueError, LookupError, TypeError, RecursionError),
            open_text(self._record.latest, 4096) as file,
        ):
            saved = json.load(file)
            if (saved["version"], saved["controller"]) == (FORMAT_VERSION, address):
                if saved["expires"] is None or now < saved["expires"]:
                    self.commanded, self._expires = frozenset(map(int, saved["commanded"])), saved["expires"]
                self.transaction = None if saved["transaction"] is None else int(saved["transaction"])

    def note_commanded(self, patterns: Iterable[int], expires: float | None = None) -> None:
        """After the instant `expires`, a command for the same pattern is taken to be someone else's.

        A full disk does not stop control: a command that is forgotten lapses by itself.
        """
        if (record := (frozenset(patterns), expires)) != (self.commanded, self._expires):
            self.commanded, self._expires = record
            with suppress(InputError):
                self._save()

    def note_transaction_opening(self, settings_id: int) -> None:
        """A transaction never times out, so none is opened unless this is on disk."""
        self.transaction = settings_id
        try:
            self._save()
        except InputError as error:
            self.note_transaction_closed()
            raise SnmpError(
                f"no database transaction can be opened without a record of it: {error}".rstrip(".")
            ) from None

    def note_transaction_closed(self) -> None:
        self.transaction = None
        with suppress(InputError):
            self._save()

    def _save(self) -> None:
        saved = {
            "version": FORMAT_VERSION,
            "controller": self._address,
            "commanded": sorted(self.commanded),
            "expires": self._expires,
            "transaction": self.transaction,
        }
        self._record.write(json.dumps(saved).encode())
