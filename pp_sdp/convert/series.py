"""The time axis, and inputs that follow profiles and noise."""

from collections import defaultdict

import numpy as np
import pandas as pd

from pp_sdp.checks import FINITE, POSITIVE, Range
from pp_sdp.convert.reader import Reader, Rows
from pp_sdp.errors import listing
from pp_sdp.inputs.profiles import UNDATED_START
from pp_sdp.inputs.tables import as_text, link_columns
from pp_sdp.limits import MAX_STEPS
from pp_sdp.model.varying import Drivers, Varying

_SMALL_MW = 0.1  # a limit near 0 is rounded as coarsely as one of this size
_STEP_COUNTER = "time"  # no profile can have this name


class Series:
    """Hands out a driver for each pair of profile and noise that the tables name."""

    def __init__(self, reader: Reader, noise_spans: dict[str, tuple[float, float]]) -> None:
        self._reader = reader
        self._noise_spans = noise_spans
        self._profiles = reader.rows("sdp_profile")
        self.columns = {str(as_text(name)): name for name in self._profiles.table.columns if name != "time"}
        self.step_hours, self.times = 1.0, [UNDATED_START.isoformat()]
        if len(self._profiles):
            self._read_axis()
        self._pairs: dict[tuple[str | None, str | None], int] = {(None, None): 0}
        self._values = {None: np.ones(len(self.times))} | dict[str | None, np.ndarray]()
        self._keys = list(self._pairs)
        self._sign_kept: set[str] = set()  # the noises that some power or limit follows

    @property
    def noise_names(self) -> tuple[str, ...]:
        """The noises that some input follows."""
        return tuple(sorted({noise for _, noise in self._pairs if noise}))

    def drivers(self) -> Drivers:
        column = {name: index for index, name in enumerate(self.noise_names)}
        profiles = np.column_stack([self._values[profile] for profile, _ in self._pairs])
        noise = np.array([column[noise] if noise else -1 for _, noise in self._pairs])
        return Drivers(profiles, noise, tuple(sorted(column[name] for name in self._sign_kept)))

    def driver(self, profile: str | None, noise: str | None) -> int:
        if profile not in self._values:
            self._values[profile] = self._read_profile(str(profile))
        if (profile, noise) not in self._pairs:
            self._pairs[profile, noise] = len(self._keys)
            self._keys.append((profile, noise))
        return self._pairs[profile, noise]

    def step_counter(self) -> int:
        """A driver that counts the steps from 1."""
        self._values[_STEP_COUNTER] = 1.0 + np.arange(len(self.times))
        return self.driver(_STEP_COUNTER, None)

    def follow(self, rows: Rows, profile_column: str, noise_column: str) -> np.ndarray:
        """The driver of each row, from two columns of names."""
        profiles = self._known(rows, profile_column, list(self.columns), "profile", "add_profiles")
        noises = self._known(rows, noise_column, list(self._noise_spans), "noise", "a create_..._noise function")
        if noise_column != "cost_noise":
            self._keep_sign(rows, noise_column, noises)
        return np.array([self.driver(*pair) for pair in zip(profiles, noises, strict=True)], dtype=int)

    def replaced(self, rows: Rows, variable: str) -> np.ndarray:
        """The rows whose table value a profile replaces."""
        profile, _, relative = link_columns(variable)
        return np.array([name is not None for name in rows.texts(profile)], dtype=bool) & ~rows.flags(relative, False)

    def linked(self, rows: Rows, variable: str) -> np.ndarray:
        profile, noise, _ = link_columns(variable)
        return np.array([any(pair) for pair in zip(rows.texts(profile), rows.texts(noise), strict=True)], dtype=bool)

    def vary(self, rows: Rows, variable: str, base: np.ndarray) -> Varying:
        """`base`, following whatever `variable` is linked to."""
        profile, noise, _ = link_columns(variable)
        if profile not in rows.table and noise not in rows.table:
            return Varying.constant(base)
        scale = np.where(self.replaced(rows, variable), 1.0, base)
        driver = self.follow(rows, profile, noise)
        unset = (driver > 0) & ~np.isfinite(scale)
        rows.fault(unset, variable, "a link multiplies this value, but it sets no limit. Give a finite number.")
        return Varying(scale, np.where(unset, 0, driver))

    def column(
        self,
        rows: Rows,
        variable: str,
        span: Range = FINITE,
        default: float | None = None,
        needed: np.ndarray | bool = True,
    ) -> Varying:
        """A column of numbers with its link."""
        base = rows.numbers(variable, span, default, needed & ~self.replaced(rows, variable))
        return self.vary(rows, variable, base)

    def extremes(self, values: Varying) -> tuple[np.ndarray, np.ndarray]:
        """A range that each item never leaves."""
        low = values.scale.copy()
        high = values.scale.copy()
        for driver in np.unique(values.driver[values.driver > 0]):
            items = values.driver == driver
            corners = np.outer(values.scale[items], [f(self._corners(driver)) for f in (np.min, np.max)])
            low[items], high[items] = corners.min(axis=1), corners.max(axis=1)
        return low, high

    def check_order(
        self, rows: Rows, low: Varying, high: Varying, column: str, wording: str, rounding: float = 0.0
    ) -> None:
        """`low` must not pass `high` by more than the share `rounding`. If only some draws do, the limit gives way."""

        def passes(below: np.ndarray, above: np.ndarray) -> np.ndarray:
            size = np.maximum(np.abs(np.nan_to_num(above, posinf=0, neginf=0)), _SMALL_MW)
            return below > above + 1e-9 + rounding * size

        doubtful = passes(self.extremes(low)[1], self.extremes(high)[0])
        always = np.zeros_like(doubtful)
        sometimes = np.zeros_like(doubtful)
        first = None
        for item in np.flatnonzero(doubtful):
            below, above = (v.scale[item] * self._corners(v.driver[item], least=0) for v in (low, high))
            if self._keys[low.driver[item]][1] == self._keys[high.driver[item]][1]:
                crossed = passes(below, above)
            else:
                crossed = np.array([passes(b, a) for b in below for a in above])
            always[item], sometimes[item] = crossed.all(axis=0).any(), crossed.any()
            if always[item] and first is None:
                profile = self._keys[low.driver[item]][0] or self._keys[high.driver[item]][0]
                first = f" at step {crossed.all(axis=0).argmax()} of profile {profile!r}" if profile else ""
        rows.fault(always, column, f"{wording}{first}. Mend the value or its profile.")
        rows.advise(sometimes & ~always, column, f"in some draws of the noise {wording}. It is then cut to fit.")

    def check_not_negative(self, rows: Rows, values: Varying, column: str) -> None:
        self.check_order(rows, Varying.constant(np.zeros(len(rows))), values, column, "the value is below 0")

    def _keep_sign(self, rows: Rows, column: str, noises: list[str | None]) -> None:
        for name in filter(None, dict.fromkeys(noises)):
            self._sign_kept.add(name)
            if self._noise_spans[name][0] < 0:
                text = f"in some draws the noise {name!r} is below 0, which would turn the sign. It is then cut at 0."
                rows.advise(np.array([noise == name for noise in noises]), column, text)

    def _corners(self, driver: int, least: float = -np.inf) -> np.ndarray:
        """A driver at each step, with its noise at the lowest and the highest, but no lower than `least`."""
        profile, noise = self._keys[driver]
        return np.outer(np.maximum(self._noise_spans[noise] if noise else (1.0, 1.0), least), self._values[profile])

    def _known(self, rows: Rows, column: str, known: list[str], kind: str, maker: str) -> list[str | None]:
        names = rows.texts(column)
        allowed = {None, *known}
        unknown = defaultdict(list)
        for position, name in enumerate(names):
            if name not in allowed:
                unknown[name].append(position)
        for name, positions in unknown.items():
            choice = f", or name one of: {listing(known)}" if known else ""
            text = f"the net has no {kind} {name!r}. Add it with {maker}{choice}."
            rows.fault(np.isin(np.arange(len(rows)), positions), column, text)
        return [name if name in allowed else None for name in names]

    def _read_profile(self, name: str) -> np.ndarray:
        return self._profiles.numbers(self.columns[name], Range("a finite number to fill the gap in this profile"))

    def _read_axis(self) -> None:
        reader = self._reader
        axis = self._reader.rows("sdp_axis")
        self.times = [str(time) for time in self._profiles.texts("time")]
        mend = "Start afresh with del net['sdp_profile'] and add_profiles."
        if len(axis) != 1 or len(self.times) > MAX_STEPS:
            reader.faults.append(f"net.sdp_axis: the net must have one time axis of up to {MAX_STEPS:,} steps. {mend}")
            return
        self.step_hours = float(axis.numbers("step_hours", POSITIVE)[0])
        stamps = pd.to_datetime(self.times, format="ISO8601", utc=True, errors="coerce")
        hours = ((stamps[1:] - stamps[:-1]) / pd.Timedelta(hours=1)).to_numpy()
        uneven = np.r_[False, ~np.isclose(hours, self.step_hours, rtol=1e-4)]
        self._profiles.fault(uneven, "time", f"a gap: not {self.step_hours:g} h after the row before. {mend}")
