"""`config keygen`, `config sign` and `config push`."""

import hashlib
import json
import os
import time
from pathlib import Path

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from edge_agent.cli import output
from edge_agent.cli.inputs import model_for
from edge_agent.cli.shutdown import run_until_stopped
from edge_agent.config.load import load_broker, read_site_file
from edge_agent.errors import InputError, RunError, quoted
from edge_agent.files import open_binary, open_text, replacing
from edge_agent.mqtt import push_message as signed
from edge_agent.mqtt.push_message import MAX_HEADER_BYTES, MAX_PUSH_BYTES, Push
from edge_agent.mqtt.send_push import send
from edge_agent.mqtt.signing import private_key, public_key_text

PASSWORD_VARIABLE = "EDGE_AGENT_KEY_PASSWORD"


def keygen(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path}: this file exists, and a key is never overwritten. Name a new file.")
    key, password = Ed25519PrivateKey.generate(), _password()
    protection = serialization.BestAvailableEncryption(password) if password else serialization.NoEncryption()
    with replacing(path, mode=0o600) as stream:
        stream.write(key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, protection))
    output.notify(f"Keep {path} off the cabinets. Add this line to remote.trusted_keys in their site files.")
    print(public_key_text(key))


def sign(paths: list[Path], key_path: Path, revision: int | None, with_model: bool) -> None:
    """Nothing is written unless every file is valid."""
    key, revision = _read_key(key_path), revision or int(time.time())
    payloads: dict[Path, bytes] = {}
    for path in paths:
        if (target := path.with_name(f"{path.stem}.push")) in (*payloads, *paths, key_path):
            raise InputError(f"{path}: its push would overwrite {target}. Give each site file a name of its own.")
        payloads[target] = _signed(path, key, revision, with_model)
    for target, payload in payloads.items():
        with replacing(target, mode=0o600) as stream:
            stream.write(payload)
        output.say(f"Wrote {target}: revision {revision}, {len(payload):,} bytes.")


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


def _signed(path: Path, key: Ed25519PrivateKey, revision: int, with_model: bool) -> bytes:
    site_file, model = read_site_file(path, secrets=False), b""
    config = site_file.config
    if with_model:
        with open_binary(config.model.path, MAX_PUSH_BYTES - MAX_HEADER_BYTES) as stream:
            model = stream.read()
        model_for(config)
    digest = hashlib.sha256(model).hexdigest() if model else None
    return signed.sign(Push(config.site.id, config.topic_prefix, revision, site_file.text, digest), model, key)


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
