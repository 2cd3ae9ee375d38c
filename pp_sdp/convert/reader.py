"""Read a net's tables with checks. Faults are gathered, so that the user hears of all at once."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import FINITE, Range
from pp_sdp.convert.options import Options, read_options
from pp_sdp.errors import InputError, listing
from pp_sdp.inputs.tables import check_is_net, flags, get_table, texts

_TRUTH_VALUES = (0, 1, "0", "1", "False", "True", "false", "true")
# What pandapower, its file formats and Grid2Op leave in a cell of text that stands for nothing.
_BLANKS = (None, "nan", "None", "<NA>", "False", "0")
# Nothing refers to a row of these tables, and no result is reported under its label.
_LABELS_UNUSED = ("poly_cost", "pwl_cost", "controller", "trafo_characteristic_table", "shunt_characteristic_table")


def _labelled_twice(name: str, index: pd.Index) -> InputError:
    twice = listing(index[index.duplicated()])
    return InputError(f"net.{name}: the label {twice} appears more than once. Give each row its own index.")


class Findings:
    """Gather faults, which stop a run, and advice, which does not."""

    def __init__(self) -> None:
        self.faults: list[str] = []
        self.advice: list[str] = []

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Note an InputError as a fault, and go on after the block."""
        try:
            yield
        except InputError as error:
            self.faults.append(str(error))

    def has_faults_in(self, attempt: Callable[[], object]) -> bool:
        """Tell whether `attempt` finds a fault. Nothing that it finds is kept."""
        n_faults = len(self.faults)
        n_advice = len(self.advice)
        with self.gathering():
            attempt()
        found = len(self.faults) > n_faults
        del self.faults[n_faults:]
        del self.advice[n_advice:]
        return found

    def stop_on_faults(self) -> None:
        faults = list(dict.fromkeys(self.faults))
        if not faults:
            return
        error = InputError(
            "\n- ".join([f"The study has {len(faults)} problems:", *faults]) if faults[1:] else faults[0]
        )
        for advice in dict.fromkeys(self.advice):
            error.add_note(f"Also worth a look: {advice}")
        raise error


@dataclass(frozen=True, eq=False)
class Rows:
    """These are some rows of one table. A bad cell is noted as a fault, and read as a harmless value."""

    name: str
    table: pd.DataFrame
    findings: Findings
    prefix: str = "net."

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, mask: np.ndarray) -> "Rows":
        return self if mask.all() else replace(self, table=self.table[mask])

    @property
    def labels(self) -> np.ndarray:
        return self.table.index.to_numpy()

    def place(self, mask: np.ndarray, column: str | None = None) -> str:
        rows = f"row{'s' if mask.sum() > 1 else ''} {listing(self.labels[mask])}"
        return f"{self.prefix}{self.name}, {rows}" + (f", column {column}" if column else "")

    def fault(self, mask: np.ndarray, column: str | None, text: str) -> None:
        if mask.any():
            self.findings.faults.append(f"{self.place(mask, column)}: {text}")

    def advise(self, mask: np.ndarray, column: str | None, text: str) -> None:
        if mask.any():
            self.findings.advice.append(f"{self.place(mask, column)}: {text}")

    def texts(self, column: str) -> list[str | None]:
        return texts(self.table, column)

    def flags(self, column: str, default: bool, needed: np.ndarray | bool = True) -> np.ndarray:
        """Return a column of truth values, with `default` where it is empty. Only the `needed` rows are checked."""
        if column in self.table and (cells := self.table[column]).dtype != bool:
            wrong = ~self.empty(column) & needed
            wrong[wrong] = [cell not in _TRUTH_VALUES for cell in cells[wrong]]
            if wrong.any():
                self.fault(wrong, column, f"the value is {cells[wrong].iloc[0]}. Give True or False.")
        return flags(self.table, column, default)

    def words(self, column: str) -> np.ndarray:
        """Return a column of words, unchecked, with "" where it is empty."""
        return np.array(["" if text in _BLANKS else text for text in self.texts(column)], dtype=object)

    def choices(
        self, column: str, allowed: tuple[str, ...], required: bool = False, needed: np.ndarray | bool = True
    ) -> np.ndarray:
        """Return a column of words from a fixed list, with "" for anything else. Only the `needed` rows are checked."""
        words = self.words(column)
        odd = np.array([word not in allowed and (required or word != "") for word in words], dtype=bool)
        if (wrong := odd & needed).any():
            self.fault(wrong, column, f"the value is {words[wrong][0] or 'empty'}. Give one of {', '.join(allowed)}.")
        return np.where(odd, "", words)

    def empty(self, column: str) -> np.ndarray:
        return pd.isna(self.table[column].to_numpy()) if column in self.table else np.ones(len(self), dtype=bool)

    def unchecked(self, column: str) -> np.ndarray:
        """Return a column of numbers, with NaN where a cell is empty or holds no number."""
        if self.empty(column).all():
            return np.full(len(self), np.nan)
        cells = self.table[column]
        cells = cells if cells.dtype.kind in "fi" else pd.to_numeric(cells, errors="coerce")
        return cells.to_numpy(dtype=float, na_value=np.nan)

    def names_any(self, column: str, labels: np.ndarray | pd.Index) -> np.ndarray:
        """Mark the cells that hold one of `labels`."""
        return self.table[column].isin(labels).to_numpy() if column in self.table else np.zeros(len(self), dtype=bool)

    def numbers(
        self, column: str, span: Range = FINITE, default: float | None = None, needed: np.ndarray | bool = True
    ) -> np.ndarray:
        """Return a column of numbers.

        Empty cells take `default` if there is one. Only the `needed` rows are checked.
        """
        if not len(self):
            return np.empty(0)
        empty = self.empty(column)
        values = self.unchecked(column)
        bad = ~span.holds(values)
        if default is not None:
            values, bad = np.where(empty, default, values), bad & ~empty
        if (wrong := bad & needed).any():
            found = "empty (NaN)" if empty[wrong][0] else self.table[column].to_numpy()[wrong][0]
            self.fault(wrong, column, f"the value is {found}. Give {span.wording}.")
        return np.where(bad, 1.0, values)

    def positions(self, column: str, target: str, index: pd.Index) -> np.ndarray:
        """Return the row of `target` that each cell names, or -1."""
        if not index.is_unique:
            raise _labelled_twice(target, index)
        found = index.get_indexer(self.table[column]) if column in self.table else np.full(len(self), -1)
        if (missing := found < 0).any():
            label = self.table[column].to_numpy()[missing][0] if column in self.table else None
            self.fault(missing, column, f"net.{target} has no row {label}. Give a label that it has, or drop the row.")
        return found


class Reader(Findings):
    """A reader holds a net, and what has been found in it so far. With `ac`, the net's power flow options apply."""

    def __init__(self, net: pandapowerNet, ac: bool = False) -> None:
        check_is_net(net)
        super().__init__()
        self.net = net
        self._rows: dict[str, Rows] = {}
        self.options = Options()
        if ac:
            with self.gathering():
                self.options, self.advice = read_options(net)

    def rows(self, name: str) -> Rows:
        if name not in self._rows:
            table = get_table(self.net, name)
            if not table.index.is_unique and name not in _LABELS_UNUSED:
                raise _labelled_twice(name, table.index)
            self._rows[name] = Rows(name, table, self)
        return self._rows[name]

    def in_service(self, name: str) -> Rows:
        rows = self.rows(name)
        if not len(rows):
            return rows
        if "in_service" in rows.table:
            rows.fault(rows.empty("in_service"), "in_service", "the value is empty. Give True or False.")
        return rows[rows.flags("in_service", True)]

    def connected(self, name: str, *bus_columns: str, n_needed: int = 2) -> Rows:
        """Return the rows that are in service, and whose buses are too, or at least `n_needed` of them."""
        rows = self.in_service(name)
        if not len(rows):
            return rows
        live = np.r_[flags(self.net.bus, "in_service", True), False]
        buses = np.array([rows.positions(column, "bus", self.net.bus.index) for column in bus_columns])
        # A three-winding transformer still joins its other two buses.
        works = live[buses].sum(axis=0) >= min(n_needed, len(bus_columns))
        known = (buses >= 0).all(axis=0)
        rows.advise(known & ~works, None, "in service, but its bus is not, so it takes no part.")
        return rows[known & works]
