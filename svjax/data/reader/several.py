"""Several files, or a folder of them, as one reading: prices may come in a file for each asset."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import cast

from svjax.data.reader.containers import Source, source_name
from svjax.data.reader.options import FileOptions
from svjax.data.reader.reading import extent, read_file
from svjax.data.reader.result import Reading
from svjax.data.vocabulary import is_field_name
from svjax.exceptions import InputError

_PACKED = (".gz", ".bz2", ".xz", ".zip")
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".parquet", *_PACKED)


def is_several(source: object) -> bool:
    """Whether it is a folder, or a list of paths."""
    if isinstance(source, list | tuple):
        return bool(source) and all(isinstance(x, str | os.PathLike) for x in source)
    return isinstance(source, str | os.PathLike) and os.path.isdir(os.path.expanduser(source))


def read_files(
    source: Source | Sequence[Source],
    wanted: Sequence[str] | str | None,
    options: FileOptions,
    ignored: Sequence[str] = (),
) -> Reading:
    """`read_file`, of several too. A file with one series gives it its own name, as AAPL.csv does.

    A file that cannot be read is a failure under that name. In a folder, those that are `ignored`
    are ignored.
    """
    if not is_several(source):
        return read_file(cast("Source", source), wanted, options)
    given = cast("Sequence[str]", source if isinstance(source, list | tuple) else [source])
    paths = list(dict.fromkeys(path for each in given for path in _files_in(each, ignored)))
    whole = Reading(f"{len(paths):,} files" if len(given) > 1 else source_name(given[0]))
    parts = {}
    for path in paths:
        try:
            parts[path] = read_file(path, "all", options)
        except InputError as error:
            whole.failures[_stem(path)] = str(error)
    uses = Counter(name for part in parts.values() for name in _names(part))
    for path, part in parts.items():
        first, *others = _names(part)
        is_nameless = not others and (is_field_name(first) or uses[first] > 1)
        _add(whole, part, path, _stem(path) if is_nameless else None)
    notes = Counter(part.notes[0] for part in parts.values() if part.notes)
    if not isinstance(wanted, str | None):
        _keep(whole, wanted)
    whole.notes = [f"{note} in {count} file(s)" for note, count in notes.most_common(3)]
    whole.notes += ["each file's name names its series", *extent(list(whole.series.values()))]
    return whole


def _files_in(source: str, ignored: Sequence[str]) -> list[Path]:
    path = Path(source).expanduser()
    if not path.is_dir():
        return [path]
    passed = {Path(x).expanduser().resolve() for x in ignored}
    found = [x for x in sorted(path.iterdir()) if x.suffix.lower() in _TABLES]
    found = [x for x in found if x.resolve() not in passed and not x.name.startswith((".", "~"))]
    if not found:
        raise InputError(f"The folder {source} holds no file of prices.")
    return found


def _stem(path: Path) -> str:
    return Path(path.stem).stem if path.suffix.lower() in _PACKED else path.stem


def _names(part: Reading) -> list[str]:
    return list(dict.fromkeys([*part.series, *part.failures, *part.findings]))


def _add(whole: Reading, part: Reading, path: Path, new_name: str | None) -> None:
    for old in _names(part):
        name = new_name or old
        if name in whole.series:
            raise InputError(f"{path} and another file both hold {name!r}. Leave out one of them.")
        if old in part.series:
            whole.series[name] = part.series[old].rename(name)
            whole.decimals |= {name} if old in part.decimals else set()
        if old in part.failures:
            whole.failures[name] = f"{path.name}: {part.failures[old]}"
        if old in part.last_prices:
            whole.last_prices[name] = part.last_prices[old]
        whole.findings[name] = [
            x._replace(text=x.text.replace(repr(old), repr(name)))
            for x in part.findings.get(old, [])
        ]
    whole.warnings += [f"{path.name}: {text}" for text in part.warnings]
    if len({x.index.dtype.kind for x in whole.series.values()}) > 1:
        raise InputError(f"{path} and the other files cannot be aligned: not all have dates.")


def _keep(whole: Reading, wanted: Sequence[str]) -> None:
    known = {name.casefold(): name for name in (*whole.series, *whole.failures)}
    for name in wanted:
        if str(name).casefold() not in known:
            raise InputError(f"No file holds {name!r}. They hold {', '.join(known.values())}.")
    kept = [known[str(name).casefold()] for name in wanted]
    whole.series = {name: whole.series[name] for name in kept if name in whole.series}
    whole.failures = {name: whole.failures[name] for name in kept if name in whole.failures}
    whole.findings = {name: whole.findings[name] for name in kept if name in whole.findings}
