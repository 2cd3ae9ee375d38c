"""Output that appears whole or not at all, and replaces nothing but earlier output."""

import hashlib
import json
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatch
from pathlib import Path

import pandas as pd

from pp_sdp.errors import InputError

RECORD = ".pp-sdp.json"  # the checksum of each file as it was written


@contextmanager
def output_folder(out: Path, patterns: Sequence[str], inputs: Sequence[Path] = ()) -> Iterator[Path]:
    """A scratch folder whose files, named as in `patterns`, move to `out` if the block ends well.

    Whatever stands in the way is found on entry, before any long work.
    """
    try:
        target = out.resolve()
        nearest = next(folder for folder in (target, *target.parents) if folder.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file. Give --out a folder.")
        _replaceable(target, patterns, inputs)
        scratch = Path(tempfile.mkdtemp(prefix=".pp-sdp-", dir=nearest))
    except (OSError, RuntimeError) as error:
        raise InputError(f"{out}: the folder cannot be written ({error}). Give another --out.") from error
    new, old = scratch / "new", scratch / "old"
    try:
        new.mkdir()
        old.mkdir()
        yield new
        record = _record(target) | {file.name: _checksum(file) for file in new.iterdir()}
        (new / RECORD).write_text(json.dumps(record, indent=1), encoding="utf-8")
        if target.exists():
            earlier = [*_replaceable(target, patterns, inputs), *target.glob(RECORD)]
            _move([(f, old / f.name) for f in earlier] + [(f, target / f.name) for f in new.iterdir()])
        else:
            target.parent.mkdir(parents=True, exist_ok=True)
            new.rename(target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """UTF-8 with the mark that spreadsheets need to see it."""
    texts = {name: column.map(_inert) for name, column in table.select_dtypes(["object", "string"]).items()}
    table.assign(**texts).to_csv(path, index=False, encoding="utf-8-sig", errors="replace", lineterminator="\r\n")


def _inert(cell: object) -> object:
    """An apostrophe keeps a spreadsheet from taking text for a formula."""
    if isinstance(cell, str) and (cell.startswith(("\t", "\r")) or cell.lstrip().startswith(("=", "+", "-", "@"))):
        return f"'{cell}"
    return cell


def _replaceable(folder: Path, patterns: Sequence[str], inputs: Sequence[Path]) -> list[Path]:
    """The files that the output takes the place of. Each must be as an earlier run left it."""
    files = sorted(folder.iterdir()) if folder.exists() else []
    files, record = [f for f in files if any(fnmatch(f.name.lower(), p) for p in patterns)], _record(folder)
    for file in files:
        if file.exists() and any(file.samefile(other) for other in inputs):
            raise InputError(f"{file} is an input, and the output would replace it. Give another --out.")
        if file.is_symlink() or not file.is_file() or record.get(file.name) != _checksum(file):
            raise InputError(
                f"{file} is in the way: pp-sdp did not write it, or it has been changed since. "
                "Move it, or give another --out."
            )
    return files


def _record(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads((folder / RECORD).read_bytes()))
    except FileNotFoundError:
        return {}
    except (TypeError, ValueError):
        raise InputError(f"{folder / RECORD} is damaged. Remove it, or give another --out.") from None


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _move(moves: list[tuple[Path, Path]]) -> None:
    """All of them or none: a file that is open in a spreadsheet may refuse to move."""
    done = []
    try:
        for source, target in moves:
            source.rename(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.rename(source)
        raise
