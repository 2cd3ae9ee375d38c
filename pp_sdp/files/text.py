"""Read a text file as rows of cells: its encoding, its quotes and its separator."""

import csv
import json
import re
from collections.abc import Iterator
from itertools import islice

from pp_sdp import limits
from pp_sdp.errors import InputError
from pp_sdp.files.across import usual_layout
from pp_sdp.files.layout import HEAD_ROWS, Row, find_layout
from pp_sdp.files.stamps import DATE_LIKE, is_yearless_stamp

Line = tuple[int, str]

_SEPARATORS = (",", ";", "\t", "|")
_SPACES, _SPACES_BESIDE_STAMPS = " ", "  "
_MAX_LINE_CHARACTERS = 5_000_000
_MAX_LINES_IN_CELL = 5
# What text in another code page looks like when it is read as Windows-1252.
_NOT_WESTERN = re.compile(
    r"(?i)[^\0-\x7fàáâãäåæçèéêëìíîïñòóôõöøùúûüßœ€£°µ²³©®§±·«»\xa0\u2013\u2014\u2018\u2019“”…]|[à-ü]{4}|[²³][a-z]"
)
_BINARY = re.compile(r"(?s)(?=.{0,9999}\0).{0,9999}[\1-\x08\x0e-\x19]|\0")  # A NUL alone may stray into text.
_WRAPPED = re.compile(r'(?m)^"((?:[^"\n]|"")*+)"[,;\t]*$')


def decode(data: bytes, encoding: str | None) -> str:
    """Return the text of a file, with plain line ends."""
    detected = json.detect_encoding(data)  # by a byte-order mark, or by the zeros of wide characters
    name = encoding if detected == "utf-8" else detected
    try:
        text = data.decode(name or "utf-8")
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not a known encoding. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        text = data.decode("cp1252", errors="replace")
        odd = _NOT_WESTERN.search(text)
        if not _BINARY.match(text) and (name or odd):
            start = odd.start() if odd and not name else error.start
            row = data.count(b"\n", 0, start) + 1
            problem = f"{data[start : start + 12]!r} is not {name or 'UTF-8 or Western European'} text"
            raise InputError(f"row {row}: {problem}. Name the file's encoding, such as encoding='cp1250'.") from None
    if _BINARY.match(text):
        raise InputError("this is neither text nor an .xlsx workbook. Unpack it, save it as CSV, or pass encoding=.")
    text = text.rstrip("\0\x1a").replace("\ufeff", "").replace("\u200b", "")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def text_rows(text: str) -> tuple[Iterator[Row], str]:
    """Return the rows of a text, and the separator at which they are split."""
    if (count := text.count("\n")) > limits.MAX_STEPS + HEAD_ROWS:
        raise InputError(f"{count:,} rows are past the limit of {limits.MAX_STEPS:,} steps. Split the file.")
    head = list(islice(_lines(text), HEAD_ROWS))
    # A spreadsheet that did not split the lines saves each as one quoted cell.
    if sum(bool(_WRAPPED.fullmatch(line)) for _, line in head) > len(head) / 2:
        text = _WRAPPED.sub(lambda line: line[1].replace('""', '"'), text)
    separator = _find_separator(list(islice(_lines(text), HEAD_ROWS)))
    return _split(_lines(text), separator), separator


def _lines(text: str) -> Iterator[Line]:
    number, position = 1, 0
    for match in re.finditer(r"[^\n]+", text):
        number += match.start() - position
        position = match.end()
        if position - match.start() > _MAX_LINE_CHARACTERS:
            raise InputError(f"row {number} is past the limit of {_MAX_LINE_CHARACTERS:,} characters. Split the file.")
        yield number, match[0]


def _find_separator(head: list[Line]) -> str:
    """Return the separator that sets most time stamps free."""

    def score(separator: str) -> tuple[float, bool]:
        rows = list(_split(iter(head), separator))
        layout = usual_layout(rows) if separator in _SEPARATORS else find_layout(rows)
        if layout is None:
            return 0, False
        # Spaces free the date in any file, and commas cut the year off "May 8, 2023", so they have to win clearly.
        weight = 1 if separator in _SEPARATORS else 0.4
        if layout.is_stamp is is_yearless_stamp:
            weight /= 2
        return layout.support * weight, layout.header_fits

    return max((*_SEPARATORS, _SPACES_BESIDE_STAMPS, _SPACES), key=score)


def _split(lines: Iterator[Line], separator: str) -> Iterator[Row]:
    word = re.compile(r'"[^"]*"|\S+' + (r"(?: \d\d?:\d\d\S*)?" if separator == _SPACES_BESIDE_STAMPS else ""))
    for number, line in _join_broken_cells(lines):
        if separator not in _SEPARATORS:
            yield number, [cell.strip('"') for cell in word.findall(line)]
        elif '"' not in line:
            yield number, line.split(separator)
        else:
            try:
                yield number, next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"row {number}: {line[:40]!r} cannot be split ({error}). Mend the row.") from None


def _join_broken_cells(lines: Iterator[Line]) -> Iterator[Line]:
    """Join the lines of a quoted cell, but never let a stray quote swallow a row of data."""
    held: list[Line] = []
    for number, line in lines:
        if held and (len(held) == _MAX_LINES_IN_CELL or DATE_LIKE.search(line)):
            yield from held
            held = []
        if line.count('"') % 2 and held:
            yield held[0][0], " ".join([*(part for _, part in held), line])
            held = []
        elif held or (line.count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', line.replace('""', ""))):
            held.append((number, line))
        else:
            yield number, line
    yield from held
