"""The saved format: a zip of one JSON document and NumPy arrays. See docs/saving.md."""

import datetime
import io
import json
import math
import os
import zipfile
import zlib
import zoneinfo
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from svjax import __version__
from svjax.data.files import FilePath, atomic_file
from svjax.data.migrations import upgraded
from svjax.exceptions import InputError

FORMAT_VERSION = 5
_DOCUMENT = "svjax.json"

DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError, AttributeError,
    NotImplementedError, RuntimeError, OSError,
)  # fmt: skip
"""What reading a corrupted archive can raise."""


def write_archive(
    path: FilePath, kind: str, content: Mapping[str, object], is_packed: bool = True
) -> None:
    """Save JSON values, NumPy arrays and pandas indexes, nested at will, as a result of this
    `kind`. Packing is slow, and gains little on arrays of arbitrary floats."""
    packing = zipfile.ZIP_DEFLATED if is_packed else zipfile.ZIP_STORED
    arrays: list[np.ndarray] = []
    document = {
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "kind": kind,
        "content": _encode(content, arrays),
    }
    with atomic_file(path) as file, zipfile.ZipFile(file, "w", packing) as archive:
        archive.writestr(_DOCUMENT, json.dumps(document, indent=1, allow_nan=False))
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_archive(path: FilePath) -> tuple[str, dict[str, object]]:
    """The kind and the content of a saved file."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            data = io.BytesIO(file.read())
    except OSError as error:
        raise InputError(f"{os.fspath(path)} cannot be read: {error.strerror}.") from error
    try:
        with zipfile.ZipFile(data) as archive:
            document = json.loads(archive.read(_DOCUMENT))
            if document["format_version"] <= FORMAT_VERSION:
                content = upgraded(document["content"], document["format_version"])
                return document["kind"], cast("dict[str, object]", _decode(content, archive))
    except DAMAGE as error:
        raise damaged(path, error) from error
    raise too_new(path, f"format version {document['format_version']}")


def damaged(path: FilePath, error: Exception) -> InputError:
    """The error for a file that is not a whole archive."""
    return InputError(
        f"{os.fspath(path)} is damaged, or was not saved by svjax ({type(error).__name__}: "
        f"{error}). Restore it from a copy, or compute and save the result again."
    )


def too_new(path: FilePath, feature: str) -> InputError:
    """The error for a file from a later release."""
    return InputError(
        f"{os.fspath(path)} was saved by a newer svjax: it uses {feature}, which version "
        f"{__version__} does not know. Upgrade svjax to open it."
    )


def _encode(value: object, arrays: list[np.ndarray]) -> object:
    """JSON, in which an object with the key "$" stands for a value that JSON lacks."""
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"$": "array", "file": f"{len(arrays) - 1}.npy"}
    if isinstance(value, pd.Index):
        return _encode({"$": "index", **_index_parts(value)}, arrays)
    if isinstance(value, dict):
        return {key: _encode(item, arrays) for key, item in value.items()}
    if isinstance(value, list):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, tuple):
        return {"$": "tuple", "items": _encode(list(value), arrays)}
    if isinstance(value, datetime.date):
        tag = "timestamp" if isinstance(value, datetime.datetime) else "date"
        return {"$": tag, "text": value.isoformat()}
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return {"$": "float", "text": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(
        f"A label of type {type(value).__name__} cannot be saved. Label the returns with dates, "
        "numbers or text."
    )


def _decode(value: object, archive: zipfile.ZipFile) -> object:
    if isinstance(value, list):
        return [_decode(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    parts: dict[str, Any] = {key: _decode(item, archive) for key, item in value.items()}
    match parts.pop("$", None):
        case None:
            return parts
        case "array":
            return np.load(io.BytesIO(archive.read(parts["file"])), allow_pickle=False)
        case "index":
            return _index(parts).set_names(parts["names"])
        case "tuple":
            return tuple(parts["items"])
        case tag:
            readers = {
                "float": float,
                "timestamp": pd.Timestamp,
                "date": datetime.date.fromisoformat,
            }
            return readers[tag](parts["text"])


def _index_parts(index: pd.Index) -> dict[str, object]:
    parts: dict[str, object]
    if isinstance(index, pd.MultiIndex):
        parts = {"type": "multi", "levels": list(map(index.get_level_values, range(index.nlevels)))}
    elif isinstance(index, pd.RangeIndex):
        parts = {"type": "range", "range": [index.start, index.stop, index.step]}
    elif isinstance(index, pd.PeriodIndex):
        parts = {"type": "period", "values": index.asi8, "freq": index.freqstr}
    elif isinstance(index, pd.DatetimeIndex):
        index, zone = _with_named_zone(index)
        values = (index.tz_convert(None) if index.tz else index).to_numpy()
        parts = {"type": "datetime", "values": values, "zone": zone, "freq": index.freqstr}
    elif isinstance(index.dtype, np.dtype) and index.dtype.kind != "O":
        parts = {"type": "array", "values": index.to_numpy()}
    else:
        parts = {"type": "list", "values": index.tolist()}
    return {**parts, "names": list(index.names)}


def _with_named_zone(index: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, str | None]:
    """The dates, and a name for their time zone. Not every library's zones have one."""
    name = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    if index.tz is None or name:
        return index, name
    local, hint = index.tz_localize(None), repr(index.tz)
    zones = sorted(zoneinfo.available_timezones(), key=lambda zone: (zone not in hint, -len(zone)))
    fixed = str(datetime.timezone(index[0].utcoffset()))
    for name in [*(zone for zone in zones[:1] if f"/{zone}'" in hint), fixed, *zones]:
        if index.tz_convert(name).tz_localize(None).equals(local):
            return index, name
    return local, None  # the local times matter more than their offsets


def _index(parts: dict[str, Any]) -> pd.Index:
    match parts["type"]:
        case "multi":
            return pd.MultiIndex.from_arrays(parts["levels"])
        case "range":
            return pd.RangeIndex(*parts["range"])
        case "period":
            return pd.PeriodIndex.from_ordinals(parts["values"], freq=parts["freq"])
        case "datetime":
            index = pd.DatetimeIndex(parts["values"])
            index = index.tz_localize("UTC").tz_convert(parts["zone"]) if parts["zone"] else index
            try:
                return pd.DatetimeIndex(index, freq=parts["freq"])
            except ValueError:  # a calendar with its own holidays has no name to be kept by
                return index
        case _:
            return pd.Index(parts["values"], tupleize_cols=False)
