"""Manage a folder whose output appears whole or not at all, and replaces nothing but earlier output."""

import errno
import hashlib
import json
import os
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from fnmatch import fnmatch
from pathlib import Path

from pp_sdp.errors import InputError

RECORD = ".pp-sdp.json"  # the checksum of each file as it was written
# Only a process that is killed while it writes leaves this folder behind, in plain sight. The next one clears it away.
SCRATCH = "pp-sdp-scratch"

Writer = Callable[[Path], object]


class OutputError(OSError):
    """A file could not be written. The message names it."""


@contextmanager
def output_folder(out: Path, patterns: Sequence[str], inputs: Sequence[Path] = ()) -> Iterator["OutputFolder"]:
    """Open the folder `out` for files named as in `patterns`.

    Whatever stands in the way is found before any long work.
    """
    with ExitStack() as stack:
        try:
            missing = _create(out)
            stack.callback(_remove_if_empty, missing)
            stack.enter_context(_locked(out))
            folder = OutputFolder(out, patterns, inputs)
            stack.callback(folder.close)
            folder.open()
        except (OSError, RuntimeError) as error:
            cause = error.__cause__ or error
            is_full = isinstance(cause, OSError) and cause.errno in (errno.ENOSPC, errno.EDQUOT)
            kind = OutputError if is_full else InputError
            raise kind(f"{out}: the folder cannot be written ({cause}). Give another --out.") from error
        yield folder


class OutputFolder:
    """`draft` writes files aside, and `publish` puts them in the place of all earlier output."""

    def __init__(self, path: Path, patterns: Sequence[str], inputs: Sequence[Path]) -> None:
        self.path = path
        self.was_used = (path / RECORD).exists()  # by an earlier run, even one that was killed before it saved anything
        self._patterns = patterns
        self._inputs = inputs
        self._scratch = path / SCRATCH
        self._new = self._scratch / "new"
        self._old = self._scratch / "old"  # earlier output, while it moves out
        self._replaced = self._scratch / "replaced"  # the same, once all of it has

    def open(self) -> None:
        self.clear_scratch()
        self._earlier_output()
        if not (self.path / RECORD).exists():
            self.write_alone(RECORD, lambda path: _write_record(path, {}))

    def close(self) -> None:
        with suppress(OSError, InputError):  # the run's own error matters more, and the next run tidies up
            self.clear_scratch()
            if not self._record() and not self.was_used:
                (self.path / RECORD).unlink()

    def draft(self, name: str, write: Writer) -> Path:
        """Write a file aside, and return where it lies."""
        with _naming(self.path / name):
            self._new.mkdir(parents=True, exist_ok=True)
            write_whole(self._new / name, write)
        return self._new / name

    def write_alone(self, name: str, write: Writer) -> None:
        """Replace one file in a single step, and leave the others as they are. Earlier drafts are dropped."""
        self.clear_scratch()
        try:
            draft = self.draft(name, write)
            with _naming(self.path / name):
                if name != RECORD:
                    self._announce(draft)
                draft.replace(self.path / name)
        finally:
            self.clear_scratch()

    def publish(self) -> None:
        """Move all earlier output out, and then all drafts in."""
        earlier = self._earlier_output()
        record = {name: checksum for name, checksum in self._record().items() if not self._is_output(name)}
        record |= {file.name: _checksum(file) for file in self._new.iterdir()}
        self.draft(RECORD, lambda path: _write_record(path, record))
        moves = [(file, self._old / file.name) for file in [*earlier, *self.path.glob(RECORD)]]
        moves.append((self._old, self._replaced))
        moves += [(file, self.path / file.name) for file in self._new.iterdir()]
        with _naming(self.path):
            self._old.mkdir()
        _move_all(moves, self.path)
        self.clear_scratch()

    def clear_scratch(self) -> None:
        """Drop all drafts. A `publish` that was killed is first undone, or completed if it got halfway."""
        if not os.path.lexists(self._scratch):
            return
        parts = [self._new, self._old, self._replaced]
        is_ours = self._scratch.is_dir() and set(self._scratch.iterdir()) <= set(parts)
        if not is_ours or any(folder.is_symlink() for folder in (self._scratch, *parts)):
            raise _in_the_way(self._scratch)
        stranded = self._new if self._replaced.exists() else self._old
        for file in list(stranded.glob("*")):
            if not os.path.lexists(self.path / file.name):
                file.rename(self.path / file.name)
        shutil.rmtree(self._scratch)

    def _announce(self, draft: Path) -> None:
        """Record a file before it arrives. The one that it replaces stays on record, in case it never does."""
        target = self.path / draft.name
        record = self._record()
        if os.path.lexists(target):
            record[_before(draft.name)] = self._recorded_checksum(target, record)
        record[draft.name] = _checksum(draft)
        self.draft(RECORD, lambda path: _write_record(path, record)).replace(self.path / RECORD)

    def _earlier_output(self) -> list[Path]:
        """Return the files that the output takes the place of. Each must be as an earlier run left it."""
        files = [file for file in sorted(self.path.iterdir()) if self._is_output(file.name)]
        record = self._record()
        for file in files:
            if file.exists() and any(other.exists() and file.samefile(other) for other in self._inputs):
                raise InputError(f"{file} is an input, and the output would replace it. Give another --out.")
            self._recorded_checksum(file, record)
        return files

    def _recorded_checksum(self, file: Path, record: dict[str, str]) -> str:
        if file.is_symlink() or not file.is_file():
            raise _in_the_way(file)
        checksum = _checksum(file)
        if checksum not in (record.get(file.name), record.get(_before(file.name))):
            raise _in_the_way(file)
        return checksum

    def _is_output(self, name: str) -> bool:
        return any(fnmatch(name.lower(), pattern) for pattern in self._patterns)

    def _record(self) -> dict[str, str]:
        try:
            return dict(json.loads((self.path / RECORD).read_bytes()))
        except FileNotFoundError:
            return {}
        except (TypeError, ValueError):
            raise InputError(f"{self.path / RECORD} is damaged. Remove it, or give another --out.") from None


def write_whole(path: Path, write: Writer) -> None:
    """Write a file through to the disk, where a network share may only then say that it is full, or leave none."""
    try:
        write(path)
        with path.open("rb+") as file:
            os.fsync(file.fileno())
    except BaseException:
        path.unlink(missing_ok=True)
        raise


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Turn any failure into one that names the file as the user knows it."""
    try:
        yield
    except OutputError:
        raise
    except MemoryError as error:
        raise OutputError(f"{path} cannot be written: memory ran out. Use fewer time steps, or --n-paths 0.") from error
    except Exception as error:
        cause = error.__cause__ if isinstance(error.__cause__, OSError) else error
        if isinstance(cause, OSError):
            reason = f"{cause.strerror or cause}. Make room and close the file, or give another --out."
        else:
            reason = f"{type(cause).__name__}: {cause}"
        raise OutputError(f"{path} cannot be written: {reason}") from error


def _create(out: Path) -> list[Path]:
    """Make the folder, and return the folders that this took, the innermost first."""
    target = out.resolve()
    missing = [folder for folder in (target, *target.parents) if not folder.exists()]
    nearest = missing[-1].parent if missing else target
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file. Give --out a folder.")
    target.mkdir(parents=True, exist_ok=True)
    return missing


def _remove_if_empty(folders: list[Path]) -> None:
    with suppress(OSError):
        for folder in folders:
            folder.rmdir()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep a second run out, where the system has locks on folders. A lock ends with its process, however that ends."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Another pp-sdp is writing to {folder}. Wait for it, or give another --out.") from None
        except OSError:
            pass  # some network shares have no locks
        yield
    finally:
        os.close(descriptor)


def _before(name: str) -> str:
    """Return the record's key for the checksum that a file had until it was last replaced."""
    return f"{name} before"


def _in_the_way(path: Path) -> InputError:
    return InputError(
        f"{path} is in the way: pp-sdp did not write it, or it has been changed since. Move it, or give another --out."
    )


def _write_record(path: Path, record: dict[str, str]) -> None:
    path.write_text(json.dumps(record, indent=1), encoding="utf-8")


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _move_all(moves: list[tuple[Path, Path]], folder: Path) -> None:
    """Move all the files or none, since one that is open in a spreadsheet may refuse to move."""
    done = []
    try:
        for source, target in moves:
            with _naming(folder / source.name):
                source.rename(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.rename(source)
        raise
