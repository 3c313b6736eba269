"""Changing the settings: by a reload, or by a push, which is checked, tried, and then kept or rolled back.

    a push ── refused ──────────────────────────────────────────────→ rejected
       └─ accept → trying ── the broker and the controller answer ──→ applied
                      └───── they do not, or the daemon restarts ───→ rolled_back

A revision is spent once it is tried, so a push that was rolled back is not tried again.
"""

import contextlib
import mmap
import os
import shutil
import time
import weakref
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, BinaryIO

import structlog

from edge_agent.config.load import read_site_file
from edge_agent.config.push_limits import load_pushed
from edge_agent.errors import InputError, quoted
from edge_agent.files import replacing
from edge_agent.mqtt import push_message as signed
from edge_agent.mqtt.connection import Message
from edge_agent.mqtt.push_message import Push
from edge_agent.service.settings import retrained_models
from edge_agent.service.settings.current import assemble, config_from, own_digests, site_file_digest, still_standing
from edge_agent.service.settings.in_force import InForce
from edge_agent.service.settings.last_used import keep_in_force
from edge_agent.service.settings.push_state import (
    Answer,
    Kept,
    Pushes,
    drop_other_models,
    model_path,
    read_pushes,
    write_pushes,
)

RECHECK_S = 60.0
"""How long copies of a push that failed the slow checks get the same answer, with no model written."""
_STOPPED = "The daemon stopped while it loaded the model. Check that it has enough memory, and sign a higher revision."

log = structlog.get_logger()


class SettingsManager:
    """`good` is the last settings known to work. Methods that raise InputError have changed nothing."""

    def __init__(self, path: Path) -> None:
        self._path, self.local = path, read_site_file(path)
        self.folder = self.local.config.state_dir
        self._pushes = self._tried = Pushes()
        self._failed: dict[Push, tuple[float, str]] = {}
        self._models: dict[Path, BinaryIO] = {}
        weakref.finalize(self, _close_all, self._models)

    def start(self) -> None:
        """Load what was in force. To be called once no other daemon can be using the folder."""
        self._pushes = read_pushes(self.folder, mend=True)
        if self._pushes.trial:
            self._end_trial("the daemon stopped during its trial")
        pushes = still_standing(self.local, self._pushes)
        try:
            self.good = assemble(config_from(self.local, pushes.site_file), pushes)
        except InputError as error:
            if not (pushes.site_file or pushes.model or pushes.timing_file):
                raise
            self.good = assemble(self.local.config, Pushes())
            detail = f"What was pushed no longer loads, so the cabinet's own files are in force: {error}"
            log.error("push_unusable", detail=detail)
            answer = pushes.answer.model_copy(update={"state": "rolled_back", "detail": detail})
            pushes = Pushes(highest_revision=pushes.highest_revision, answer=answer)
        self._keep(pushes)
        keep_in_force(self.local, pushes.site_file)
        retrained_models.drop_others(self.folder, self.good.base)
        self._hold_models()

    def write_again(self) -> None:
        """After state_dir was emptied or replaced: put back what a restart and `hand-back` need of it."""
        try:
            for path, held in self._models.items():
                if not os.path.exists(path):  # noqa: PTH110 - Path's can raise
                    held.seek(0)
                    with replacing(path) as stream:
                        shutil.copyfileobj(held, stream)
            if self._pushes != Pushes():
                write_pushes(self.folder, self._pushes)
        except InputError as error:
            log.error("pushes_not_saved", detail=str(error))
        keep_in_force(self.local, self._pushes.trial or self._pushes.site_file)

    def _hold_models(self) -> None:
        """Keep the files of the models in force open, since an open file can be read after it is deleted."""
        _close_all(self._models)
        paths = [retrained_models.in_force_path(self.folder, self.good.base)]
        if self._pushes.model:
            paths.append(model_path(self.folder, self._pushes.model.content))
        for path in paths:
            with contextlib.suppress(OSError):
                self._models[path] = path.open("rb")

    @property
    def answer(self) -> Answer:
        """How the last push that was tried has fared."""
        return self._pushes.answer

    @property
    def highest_revision(self) -> int:
        return self._pushes.highest_revision

    def reload(self) -> InForce:
        local = read_site_file(self._path)
        if local.config.state_dir != self.folder:
            raise InputError(f"{self._path}: state_dir: a reload cannot move it. Restart the daemon instead.")
        if bool(local.config.membership) != bool(self.local.config.membership):
            raise InputError(f"{self._path}: membership: a reload cannot add or remove it. Restart the daemon instead.")
        pushes = still_standing(local, self._pushes)
        self.good, self.local = assemble(config_from(local, pushes.site_file), pushes), local
        self._keep(pushes)
        self._failed.clear()
        keep_in_force(local, pushes.site_file)
        retrained_models.drop_others(self.folder, self.good.base)
        self._hold_models()
        return self.good

    def activate_retrained(self, day: date) -> None:
        """Put the retrained model that is waiting, if any, in force. For a `day` on which nothing is yet decided."""
        waiting = retrained_models.waiting_path(self.folder, self.good.base)
        if self._pushes.trial or not os.path.exists(waiting):  # noqa: PTH110 - Path's can raise
            return
        try:
            settings = self.good.with_retrained(waiting)
            if day <= settings.trained_until:  # The clock is behind, so this is not a new day.
                return
            waiting.replace(retrained_models.in_force_path(self.folder, settings.base))
        except (InputError, OSError) as error:
            self.good = replace(self.good, retrained_problem=f"The newly retrained model is ignored: {error}")
            with contextlib.suppress(OSError):
                waiting.unlink()
        else:
            self.good = settings
            self._hold_models()
            log.info("model_adopted", date=str(day), trained_until=str(settings.trained_until))

    def screen(self, payload: bytes, spent: int) -> tuple[Push, str] | None:
        """The quick checks. None for the push that was last tried, which a broker may send any number of times."""
        if isinstance(payload, Message):
            signed.check_size(payload.size)
        push, key = signed.verify(payload, self.local.config.remote.trusted_keys)
        if push.site != (site := self.local.config.site.id):
            raise InputError(f"The push is for the site {quoted(push.site)}, and this is {quoted(site)}.")
        if signed.push_id(payload) == self.answer.push:
            return None
        if push.revision <= (spent := max(spent, self.highest_revision)):
            raise InputError(f"Revision {push.revision} is not above {spent}, the last taken. Sign a higher one.")
        if trial := self._pushes.trial:
            raise InputError(f"Revision {trial.revision} is still on trial. Push again when it has been answered.")
        return push, key

    def accept(self, payload: bytes, push: Push, key: str) -> InForce:
        """The slow checks. The push is then on trial, until `confirm` or `roll_back`."""
        whole = payload.whole if isinstance(payload, Message) and payload.whole else payload
        model = signed.model_of(whole, push)  # First, so that an altered copy does not count against the real one.
        now = time.monotonic()
        self._failed = {each: failure for each, failure in self._failed.items() if now < failure[0]}
        if push in self._failed:
            raise InputError(self._failed[push][1])
        try:
            return self._begin_trial(payload, push, key, model)
        except InputError as error:
            self._failed[push] = (now + RECHECK_S, str(error))
            raise

    def _begin_trial(self, payload: bytes, push: Push, key: str, model: memoryview | None) -> InForce:
        local = self.local
        config = load_pushed(push.site_file, f"revision {push.revision}", local)
        site_file = Kept(revision=push.revision, key=key, replaces=site_file_digest(local), content=push.site_file)
        changes: dict[str, Any] = {"site_file": site_file}
        own_model, own_timing = own_digests(local)
        if push.timing_file is not None:
            changes["timing_file"] = Kept(
                revision=push.revision, key=key, replaces=own_timing, content=push.timing_file
            )
        answer = Answer(
            state="trying",
            push=signed.push_id(payload),
            pushed_revision=push.revision,
            detail="It is in force, and is kept once the broker and the controller answer.",
        )
        trying = {"highest_revision": push.revision, "answer": answer}
        marked = False
        try:
            if model and push.model_sha256:
                changes["model"] = Kept(revision=push.revision, key=key, replaces=own_model, content=push.model_sha256)
                with replacing(model_path(self.folder, push.model_sha256)) as stream:
                    stream.write(model)
                if isinstance(model.obj, mmap.mmap):
                    model.obj.madvise(mmap.MADV_DONTNEED)  # Its memory is wanted for loading the file.
                # If loading it ends the daemon, the broker sends the push again. It is then answered, not loaded.
                stopped = answer.model_copy(update={"state": "rejected", "detail": _STOPPED})
                write_pushes(self.folder, self._pushes.model_copy(update={"answer": stopped}))
                marked = True
            tried = self._pushes.model_copy(update=changes | trying)
            settings = assemble(config, tried)
            write_pushes(self.folder, pushes := self._pushes.model_copy(update={"trial": site_file} | trying))
        except InputError:
            if marked:
                with contextlib.suppress(InputError):
                    write_pushes(self.folder, self._pushes)
            drop_other_models(self.folder, self._pushes)
            raise
        self._pushes, self._tried = pushes, tried
        keep_in_force(local, site_file)
        return settings

    def confirm(self, settings: InForce) -> None:
        answer = self.answer.model_copy(update={"state": "applied", "detail": "It is in force."})
        write_pushes(self.folder, pushes := self._tried.model_copy(update={"answer": answer}))
        self._pushes, self.good = pushes, settings
        drop_other_models(self.folder, pushes)
        retrained_models.drop_others(self.folder, settings.base)
        self._hold_models()

    def roll_back(self, cause: str) -> None:
        self._end_trial(cause)
        keep_in_force(self.local, self._pushes.site_file)

    def _end_trial(self, cause: str) -> None:
        detail = f"The last good settings are back, because {cause.rstrip('.')}."
        answer = self.answer.model_copy(update={"state": "rolled_back", "detail": detail})
        self._keep(self._pushes.model_copy(update={"trial": None, "answer": answer}))

    def _keep(self, pushes: Pushes) -> None:
        """For changes that the next start would work out again, so a full disk does not stop them."""
        if pushes != self._pushes:
            self._pushes = pushes
            try:
                write_pushes(self.folder, pushes)
            except InputError as error:
                log.error("pushes_not_saved", detail=str(error))
        drop_other_models(self.folder, pushes)


def _close_all(files: dict[Path, BinaryIO]) -> None:
    while files:
        files.popitem()[1].close()
