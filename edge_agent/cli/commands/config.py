"""`config keygen`, `config sign` and `config push`."""

import hashlib
import json
import os
import time
from dataclasses import dataclass
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from edge_agent.cli import output
from edge_agent.cli.inputs import model_for
from edge_agent.cli.shutdown import run_until_stopped
from edge_agent.config.corridor import is_corridor_file, load_corridor
from edge_agent.config.load import SiteFile, file_text, load_broker, read_site_file
from edge_agent.config.timing_file import load_timing
from edge_agent.errors import InputError, RunError, quoted
from edge_agent.files import open_binary, open_text, replacing
from edge_agent.model.corridor_file import load_corridor_model, master_setup
from edge_agent.mqtt import push_message as signed
from edge_agent.mqtt.push_message import MAX_HEADER_BYTES, MAX_PUSH_BYTES, Push
from edge_agent.mqtt.send_push import send
from edge_agent.mqtt.signing import private_key, private_key_pem, public_key_text

PASSWORD_VARIABLE = "EDGE_AGENT_KEY_PASSWORD"


@dataclass(frozen=True)
class _Parcel:
    """What is to go to one cabinet, once it has been validated."""

    site_file: SiteFile
    model: bytes = b""
    timing_file: str | None = None


def keygen(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path}: this file exists, and a key is never overwritten. Name a new file.")
    key = Ed25519PrivateKey.generate()
    with replacing(path, mode=0o600) as stream:
        stream.write(private_key_pem(key, _password()))
    output.notify(
        f"For signing pushes, keep {path} off the cabinets, and add this line to remote.trusted_keys in their site "
        "files. For a corridor's cabinet, name it as membership.key, and give this line as that signal's `key` in the "
        "corridor file."
    )
    print(public_key_text(key))


def sign(paths: list[Path], key_path: Path, revision: int | None, with_model: bool, timing: Path | None = None) -> None:
    """Nothing is written unless every file is valid."""
    key, revision = _read_key(key_path), revision or int(time.time())
    payloads: dict[Path, bytes] = {}
    parcels = [parcel for path in paths for parcel in _parcels(path, with_model, timing)]
    inputs = (*paths, *(parcel.site_file.path for parcel in parcels), key_path, timing)
    for parcel in parcels:
        path = parcel.site_file.path
        if (target := path.with_name(f"{path.stem}.push")) in (*payloads, *inputs):
            raise InputError(f"{path}: its push would overwrite {target}. Give each site file a name of its own.")
        payloads[target] = _signed(parcel, key, revision)
    for target, payload in payloads.items():
        with replacing(target, mode=0o600) as stream:
            stream.write(payload)
        output.say(f"Wrote {target}: revision {revision}, {len(payload):,} bytes.")
    if modes := [f"{p.site_file.config.site.id} {p.site_file.config.control.mode}" for p in parcels if p.timing_file]:
        output.notify(f"Each push also replaces its cabinet's site file, and so sets its mode: {', '.join(modes)}.")


def push(paths: list[Path], broker_path: Path, wait_s: int, as_json: bool) -> None:
    broker, payloads = load_broker(broker_path), [_read_push(path) for path in paths]
    pushes = [signed.unverified(payload) for payload in payloads]
    if (answers := run_until_stopped(send(broker, payloads, wait_s))) is None:
        raise RunError("Stopped before every cabinet had answered. Push again to see the answers: that is safe.")
    results = [{"site": p.site, "revision": p.revision, **answer} for p, answer in zip(pushes, answers, strict=True)]
    if as_json:
        print(json.dumps({"pushes": results}, indent=2))
    else:
        for result in results:
            output.say("{site}: revision {revision} {state}. {detail}".format(**result))
    if failed := sum(result["state"] != "applied" for result in results):
        raise RunError(f"Not applied: {failed} of {len(results)}.")


def _parcels(path: Path, with_model: bool, timing: Path | None) -> list[_Parcel]:
    if is_corridor_file(path):
        return _corridor_parcels(path, with_model, timing)
    site_file = read_site_file(path, secrets=False)
    if timing or (with_model and site_file.config.membership):
        raise InputError(f"{path}: a timing file and a corridor's model go with the corridor file. Sign that instead.")
    if not with_model:
        return [_Parcel(site_file)]
    model = _model_bytes(site_file.config.model.path)
    model_for(site_file.config)
    return [_Parcel(site_file, model)]


def _corridor_parcels(path: Path, with_model: bool, timing_path: Path | None) -> list[_Parcel]:
    """Each cabinet gets its site file and the timing file. Only the master gets the model."""
    config = load_corridor(path)
    if (timing_path := timing_path or config.timing) is None:
        raise InputError(f"{path}: it names no timing file. Give one with --timing.")
    timing, model = load_timing(timing_path, config.corridor), b""
    if with_model:
        model = _model_bytes(config.model_path)
        master_setup(config, timing, load_corridor_model(config.model_path))
    return [
        _Parcel(read_site_file(site, secrets=False), model if place == config.master else b"", file_text(timing_path))
        for place, site in enumerate(config.site_paths)
    ]


def _model_bytes(path: Path) -> bytes:
    with open_binary(path, MAX_PUSH_BYTES - MAX_HEADER_BYTES) as stream:
        return stream.read()


def _signed(parcel: _Parcel, key: Ed25519PrivateKey, revision: int) -> bytes:
    config, digest = parcel.site_file.config, hashlib.sha256(parcel.model).hexdigest() if parcel.model else None
    push = Push(config.site.id, config.topic_prefix, revision, parcel.site_file.text, digest, parcel.timing_file)
    return signed.sign(push, parcel.model, key)


def _read_push(path: Path) -> bytes:
    with open_binary(path, MAX_PUSH_BYTES) as stream:
        payload = stream.read()
    try:
        prefix = signed.unverified(payload).topic_prefix
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if set(prefix) & set("+#") or not prefix.isprintable():
        raise InputError(f"{path}: {quoted(prefix)} is not a topic. Make the push with `edge-agent config sign`.")
    return payload


def _read_key(path: Path) -> Ed25519PrivateKey:
    with open_text(path, limit_bytes=16_384) as stream:
        key = private_key(stream.read(), _password())
    if key is None:
        raise InputError(
            f"{path}: not an Ed25519 private key that can be opened. Make one with `edge-agent config keygen`; for "
            f"one with a password, set {PASSWORD_VARIABLE}."
        )
    return key


def _password() -> bytes | None:
    return os.environ.get(PASSWORD_VARIABLE, "").encode() or None
