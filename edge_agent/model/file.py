"""The model file: numpy's .npz, holding JSON metadata, arrays and a SHA-256 of both. It is never a pickle.

docs/reference/formats.md describes the layout.
"""

import hashlib
import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from datetime import date
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_agent.arrays import Floats
from edge_agent.control.schedule import DayGroup, Schedule
from edge_agent.counts.calendar import WEEKDAYS
from edge_agent.errors import InputError, quoted
from edge_agent.files import MEGABYTE, open_binary, replacing
from edge_agent.forecast.pls import Loadings
from edge_agent.forecast.quantiles import Forecaster
from edge_agent.model.model import Model
from edge_agent.timing.intersection import Intersection, LaneGroup, Phase
from edge_agent.timing.plans import Plan

FORMAT = "edge-agent model"
FORMAT_VERSION = 1
MAX_MODEL_BYTES = 256 * MEGABYTE

Arrays = dict[str, NDArray[Any]]

_UNKNOWN = -1.0
_RETRAIN = "Copy it again, or run `edge-agent train`."
_UNREADABLE = (zipfile.BadZipFile, zlib.error, TokenError, OSError, EOFError, RuntimeError, MemoryError)
_MALFORMED = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError)


def save_model(model: Model, path: Path) -> None:
    """Replace the file at `path`, or leave it as it was."""
    arrays: Arrays = {"metadata": as_bytes(json.dumps(_metadata(model)))}
    for n, group in enumerate(model.groups):
        arrays[f"{n}.mean_day"] = group.mean_day_vph
        for (period, boundary), fit in group.fits.items():
            arrays[f"{n}.{period}.{boundary}"] = np.vstack([fit.past, fit.future])
        if group.forecaster:
            arrays |= {f"{n}.{name}": array.astype("<f4") for name, array in vars(group.forecaster).items()}
    if model.history:
        arrays["history"] = np.nan_to_num(list(model.history.values()), nan=_UNKNOWN).astype("<f4")
    if (size := sum(array.nbytes + 512 for array in arrays.values())) > MAX_MODEL_BYTES:
        raise InputError(
            f"{path}: the model would take {size:,} bytes, over the limit of {MAX_MODEL_BYTES:,}. Use a longer "
            "model.interval_minutes, a shorter control.window_minutes or fewer model.components."
        )
    write_sealed(arrays, path)


def load_model(path: Path, with_history: bool = True) -> Model:
    """Only a refit needs the history."""
    metadata, arrays = read_sealed(path, FORMAT, FORMAT_VERSION, "model.path")
    with consistent(path):
        return _model(metadata if with_history else metadata | {"history": None}, arrays)


def write_sealed(arrays: Arrays, path: Path) -> None:
    """The arrays and their checksum."""
    with replacing(path) as stream:
        np.savez(stream, **arrays, sha256=as_bytes(_checksum(arrays)))  # type: ignore[arg-type]


def read_sealed(path: Path, kind: str, known_version: int, key: str) -> tuple[dict[str, Any], Arrays]:
    """The metadata and the arrays of an undamaged file of that kind. `key` is the setting that names it."""
    arrays = _read_arrays(path, key)
    try:
        metadata = json.loads(arrays["metadata"].tobytes())
        require(metadata["format"] == kind, "another format")
        version, stated = metadata["version"], arrays.pop("sha256").tobytes()
    except _MALFORMED:
        raise InputError(f"{path}: not an {kind}. Check {key}, or run `edge-agent train`.") from None
    if version != known_version:
        raise InputError(
            f"{path}: the model has format version {quoted(version)}, and this release reads {known_version}. "
            "Upgrade edge-agent, or run `edge-agent train`."
        )
    if stated != _checksum(arrays).encode():
        raise InputError(f"{path}: the checksum does not match, so the model is damaged or altered. {_RETRAIN}")
    return metadata, arrays


@contextmanager
def consistent(path: Path) -> Iterator[None]:
    """Names the file if what it holds turns out to make no sense."""
    try:
        yield
    except _MALFORMED as error:
        raise InputError(f"{path}: the model is not consistent ({error}). {_RETRAIN}") from None


def _read_arrays(path: Path, key: str) -> Arrays:
    if not path.exists():
        raise InputError(f"{path}: there is no model here. Run `edge-agent train`, or correct {key}.")
    with open_binary(path, MAX_MODEL_BYTES) as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                members = archive.infolist()
                require(sum(member.file_size for member in members) <= MAX_MODEL_BYTES, "it unpacks too large")
                return {
                    member.filename.removesuffix(".npy"): np.lib.format.read_array(archive.open(member))
                    for member in members
                }
        except (*_UNREADABLE, *_MALFORMED, SyntaxError) as error:
            raise InputError(f"{path}: not a model file, or a damaged one ({error}). {_RETRAIN}") from None


def as_bytes(text: str) -> NDArray[np.uint8]:
    return np.frombuffer(text.encode(), np.uint8)


def _checksum(arrays: Arrays) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {'x'.join(map(str, array.shape))}\n".encode())
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def _metadata(model: Model) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "intersection": asdict(model.intersection),
        "interval_minutes": model.interval_minutes,
        "reach": model.reach,
        "asymmetry": model.asymmetry,
        "flow_inflation": model.flow_inflation,
        "settings": model.settings,
        "history": [day.isoformat() for day in model.history],
        "groups": [
            {
                "weekdays": group.weekdays,
                "trained_on": [day.isoformat() for day in group.trained_on],
                "starts": group.schedule.starts,
                "extra_minutes": group.schedule.extra_minutes,
                "adopted": group.schedule.adopted,
                "plans": [asdict(plan) for plan in group.schedule.plans],
                "forecasts": bool(group.fits),
                "quantiles": group.forecaster is not None,
                "shared_days": group.shared_days,
            }
            for group in model.groups
        ],
    }


def _lane_group(values: dict[str, Any]) -> LaneGroup:
    names: dict[str, Any] = {key: tuple(values.get(key, ())) for key in ("movements", "opposing")}
    return LaneGroup(**values | names)


def _model(metadata: dict[str, Any], arrays: Arrays) -> Model:
    site = metadata["intersection"]
    intersection = Intersection(
        tuple(map(_lane_group, site["lane_groups"])),
        {int(number): Phase(**phase) for number, phase in site["phases"].items()},
        tuple(tuple(map(tuple, ring)) for ring in site["rings"]),
    )
    groups = tuple(_group(metadata, arrays, n, intersection) for n in range(len(metadata["groups"])))
    require(sorted(day for group in groups for day in group.weekdays) == sorted(WEEKDAYS), "its day groups")
    require(all(np.isfinite(array).all() for array in arrays.values()), "a value is not finite")
    return Model(
        intersection=intersection,
        interval_minutes=metadata["interval_minutes"],
        reach=metadata["reach"],
        asymmetry=float(metadata["asymmetry"]),
        flow_inflation=float(metadata["flow_inflation"]),
        settings=dict(metadata["settings"]),
        groups=groups,
        history=_history(metadata, arrays, groups[0].mean_day_vph.shape),
    )


def _history(metadata: dict[str, Any], arrays: Arrays, shape: tuple[int, ...]) -> dict[date, Floats]:
    if not (dates := metadata.get("history")):
        return {}
    days_vph = arrays["history"]
    require(days_vph.shape == (len(dates), *shape), "the shape of its history")
    return dict(zip(map(date.fromisoformat, dates), np.where(days_vph < 0, np.nan, days_vph), strict=True))


def read_forecaster(arrays: Arrays, n: int, weekdays: int, slots: int, movements: int) -> Forecaster:
    found = Forecaster(**{each.name: arrays[f"{n}.{each.name}"] for each in fields(Forecaster)})
    require(all(array.dtype.kind == "f" for array in vars(found).values()), "the type of a quantile forecast")
    require(found.suits(weekdays, slots, movements), "the shape of a quantile forecast")
    return found


def _group(metadata: dict[str, Any], arrays: Arrays, n: int, intersection: Intersection) -> DayGroup:
    group, movements = metadata["groups"][n], len(intersection.movements)
    plans = tuple(
        Plan(
            **plan
            | {"splits_s": {int(p): s for p, s in plan["splits_s"].items()}, "flows_vph": tuple(plan["flows_vph"])}
        )
        for plan in group["plans"]
    )
    slot_count, extra_minutes = 1440 // metadata["interval_minutes"], tuple(group.get("extra_minutes", ()))
    schedule = Schedule(tuple(group["starts"]), plans, slot_count, extra_minutes, group.get("adopted", False))
    mean_day_vph = arrays[f"{n}.mean_day"]
    require(mean_day_vph.shape == (schedule.slot_count, movements), "the shape of a mean day")
    require(schedule.starts[0] == 0 and len(schedule.starts) == len(plans), "its start times")
    for period, plan in enumerate(plans):
        require(schedule.starts[period] < schedule.end(period), "the order of its start times")
        require(len(plan.flows_vph) == movements, "a plan's flows")
        # An adopted plan is the agency's to answer for, and is never written to a controller.
        if not schedule.adopted and (fault := intersection.timing_fault(plan.cycle_s, plan.splits_s)):
            raise ValueError(fault)

    fits = {}
    fitted_points = schedule.decision_points(metadata["reach"]) if group["forecasts"] else ()
    for period, boundary in fitted_points:
        both = arrays[f"{n}.{period}.{boundary}"]
        require(both.ndim == 2 and len(both) == schedule.end(period) * movements, "the shape of a fit")
        fits[period, boundary] = Loadings(both[: boundary * movements], both[boundary * movements :])
    trained_on = tuple(map(date.fromisoformat, group["trained_on"]))
    forecaster = (
        read_forecaster(arrays, n, len(group["weekdays"]), slot_count, movements) if group.get("quantiles") else None
    )
    shared_days = int(group.get("shared_days", 0))
    return DayGroup(tuple(group["weekdays"]), trained_on, schedule, mean_day_vph, fits, forecaster, shared_days)


def require(condition: bool, subject: str) -> None:
    if not condition:
        raise ValueError(subject)
