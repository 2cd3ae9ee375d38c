"""Read the time axis, and inputs that follow profiles and noise."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_sdp.checks import FINITE, POSITIVE, Range
from pp_sdp.convert.reader import Reader, Rows
from pp_sdp.errors import listing
from pp_sdp.inputs.profiles import UNDATED_START
from pp_sdp.inputs.tables import additive_column, as_text, link_columns
from pp_sdp.limits import MAX_STEPS
from pp_sdp.model.varying import Drivers, Varying, sign_limits

_NEAR_0 = 0.02  # of a noise's span
_SMALL_MW = 0.1  # a limit near 0 is rounded as coarsely as one of this size


class _Key(NamedTuple):
    profile: str | None
    noise: str | None
    base: float | None = None  # if the noise is added: the factor on the profile


class Series:
    """Hand out a driver for each pair of profile and noise that the tables name."""

    def __init__(self, reader: Reader, noise_spans: dict[str, tuple[float, float]]) -> None:
        self._reader = reader
        self._noise_spans = noise_spans
        self._profiles = reader.rows("sdp_profile")
        self.columns = {str(as_text(name)): name for name in self._profiles.table.columns if name != "time"}
        self.step_hours, self.times = 1.0, [UNDATED_START.isoformat()]
        if len(self._profiles):
            self._read_axis()
        self._pairs = {_Key(None, None): 0}
        self._values = {None: np.ones(len(self.times))} | dict[str | None, np.ndarray]()
        self._keys = list(self._pairs)
        self._sign_kept: set[str] = set()  # the noises that multiply some power or limit
        memories = reader.rows("sdp_memory")
        self._fitted_as = dict(zip(memories.texts("name"), memories.words("fitted_as"), strict=True))

    @property
    def noise_names(self) -> tuple[str, ...]:
        """Return the noises that some input follows."""
        return tuple(sorted({key.noise for key in self._keys if key.noise}))

    @property
    def unused_profiles(self) -> list[str]:
        """Return the profiles that no input has followed so far."""
        return [name for name in self.columns if name not in self._values]

    def drivers(self) -> Drivers:
        column = {name: index for index, name in enumerate(self.noise_names)}
        profiles = np.column_stack([self._profile_of(key) for key in self._keys])
        noise = np.array([column[key.noise] if key.noise else -1 for key in self._keys])
        sums = np.flatnonzero([key.base is not None for key in self._keys])
        return Drivers(profiles, noise, tuple(sorted(column[name] for name in self._sign_kept)), sums)

    def driver(self, profile: str | None, noise: str | None, base: float | None = None) -> int:
        """Return the number of a driver. With a `base`, the driver is that times the profile, plus the noise."""
        key = _Key(profile, noise, base)
        if profile not in self._values:
            self._values[profile] = self._read_profile(str(profile))
        if key not in self._pairs:
            self._pairs[key] = len(self._keys)
            self._keys.append(key)
        return self._pairs[key]

    def own_driver(self, values: np.ndarray) -> int:
        """Return a driver for a series by step that no table holds."""
        name = f"\0{len(self._values)}"  # no user's profile is called so
        self._values[name] = np.asarray(values, dtype=float)
        return self.driver(name, None)

    def follow(
        self,
        rows: Rows,
        profile_column: str,
        noise_column: str,
        bases: np.ndarray | None = None,
        is_price: bool = False,
    ) -> np.ndarray:
        """Return the driver of each row, from two columns of names. `bases` are NaN but where the noise is added."""
        profiles = self._known(rows, profile_column, list(self.columns), "profile", "add_profiles")
        noises = self._known(rows, noise_column, list(self._noise_spans), "noise", "a create_..._noise function")
        added_to = [None] * len(rows) if bases is None else [None if np.isnan(base) else base for base in bases]
        keys = [_Key(*key) for key in zip(profiles, noises, added_to, strict=True)]
        drivers = np.array([self.driver(*key) for key in keys], dtype=int)
        self._check_way_of_use(rows, noise_column, keys)
        if not is_price:
            self._keep_sign(rows, noise_column, drivers)
        return drivers

    def replaced(self, rows: Rows, variable: str) -> np.ndarray:
        """Mark the rows whose table value a profile replaces."""
        profile, _, relative = link_columns(variable)
        return np.array([name is not None for name in rows.texts(profile)], dtype=bool) & ~rows.flags(relative, False)

    def linked(self, rows: Rows, variable: str) -> np.ndarray:
        profile, noise, _ = link_columns(variable)
        return np.array([any(pair) for pair in zip(rows.texts(profile), rows.texts(noise), strict=True)], dtype=bool)

    def vary(self, rows: Rows, variable: str, base: np.ndarray) -> Varying:
        """Return `base`, following whatever `variable` is linked to."""
        profile, noise, _ = link_columns(variable)
        if profile not in rows.table and noise not in rows.table:
            return Varying.constant(base)
        scale = np.where(self.replaced(rows, variable), 1.0, base)
        is_added = rows.flags(additive_column(variable), False) & ~rows.empty(noise) & np.isfinite(scale)
        driver = self.follow(rows, profile, noise, np.where(is_added, scale, np.nan), is_price=variable == "cost")
        unset = (driver > 0) & ~np.isfinite(scale)
        rows.fault(
            unset, variable, "a link changes this value, but the value is empty or infinite. Give a finite number."
        )
        return Varying(np.where(is_added, 1.0, scale), np.where(unset, 0, driver))

    def column(
        self,
        rows: Rows,
        variable: str,
        span: Range = FINITE,
        default: float | None = None,
        needed: np.ndarray | bool = True,
    ) -> Varying:
        """Return a column of numbers with its link."""
        base = rows.numbers(variable, span, default, needed & ~self.replaced(rows, variable))
        return self.vary(rows, variable, base)

    def without_noise(self, values: Varying) -> np.ndarray:
        """Return the values by step and item, with the noise left out."""
        return values.scale * np.array([self._profile_of(self._keys[driver]) for driver in values.driver]).T

    def extremes(self, values: Varying) -> tuple[np.ndarray, np.ndarray]:
        """Return a range that each item never leaves."""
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
        """Check that `low` passes `high` by at most the share `rounding`.

        If only some draws do, the limit gives way.
        """

        def passes(below: np.ndarray, above: np.ndarray) -> np.ndarray:
            size = np.maximum(np.abs(np.nan_to_num(above, posinf=0, neginf=0)), _SMALL_MW)
            return below > above + 1e-9 + rounding * size

        doubtful = passes(self.extremes(low)[1], self.extremes(high)[0])
        always = np.zeros_like(doubtful)
        sometimes = np.zeros_like(doubtful)
        first = None
        for item in np.flatnonzero(doubtful):
            below, above = (v.scale[item] * self._corners(v.driver[item], as_power=True) for v in (low, high))
            if self._keys[low.driver[item]][1] == self._keys[high.driver[item]][1]:
                crossed = passes(below, above)
            else:
                crossed = np.array([passes(b, a) for b in below for a in above])
            always[item], sometimes[item] = crossed.all(axis=0).any(), crossed.any()
            if always[item] and first is None:
                profile = self._keys[low.driver[item]][0] or self._keys[high.driver[item]][0]
                first = f" at step {crossed.all(axis=0).argmax()} of profile {profile!r}" if profile else ""
        rows.fault(always, column, f"{wording}{first}. Mend the value or its profile.")
        rows.advise(
            sometimes & ~always,
            column,
            f"in some draws of the noise {wording}. In those draws the value is clipped to the limit.",
        )

    def check_not_negative(self, rows: Rows, values: Varying, column: str) -> None:
        self.check_order(rows, Varying.constant(np.zeros(len(rows))), values, column, "the value is below 0")

    def _check_way_of_use(self, rows: Rows, column: str, keys: list[_Key]) -> None:
        for kind, is_added in (("factor", False), ("difference", True)):
            wrong = [self._fitted_as.get(key.noise) == kind and (key.base is not None) != is_added for key in keys]
            text = f"the noise was fitted as a {kind}. Give link and fit_noise the same value of additive."
            rows.fault(np.array(wrong, dtype=bool), column, text)
        # A noise with memory is meant either as a factor near 1, or as an amount near 0.
        spans = [
            self._noise_spans[str(key.noise)] if key.noise in self._fitted_as and key.base is None else (1, 1)
            for key in keys
        ]
        is_centred = np.array([abs(low + high) < _NEAR_0 * (high - low) for low, high in spans], dtype=bool)
        rows.advise(
            is_centred, column, "the noise has a mean near 0, but it is used as a factor. Pass additive=True to link."
        )

    def _keep_sign(self, rows: Rows, column: str, drivers: np.ndarray) -> None:
        turning = defaultdict(list)
        for driver in np.unique(drivers):
            key = self._keys[driver]
            if key.noise is not None and key.base is None:
                self._sign_kept.add(key.noise)
            if not np.array_equal(self._corners(driver), self._corners(driver, as_power=True)):
                turning[key.noise, key.base is None].append(driver)
        for (name, is_factor), found in turning.items():
            fault = "is below 0, which would turn" if is_factor else "would turn"
            text = f"in some draws the noise {name!r} {fault} the sign of the value. It is then cut at 0."
            rows.advise(np.isin(drivers, found), column, text)

    def _profile_of(self, key: _Key) -> np.ndarray:
        return self._values[key.profile] if key.base is None else key.base * self._values[key.profile]

    def _corners(self, driver: int, as_power: bool = False) -> np.ndarray:
        """Return a driver at each step, with its noise at the lowest and the highest."""
        key = self._keys[driver]
        span = np.array(self._noise_spans[key.noise] if key.noise else (1.0, 1.0))
        profile = self._profile_of(key)
        if key.base is None:
            return np.outer(np.maximum(span, 0) if as_power else span, profile)
        sums = np.add.outer(span, profile)
        return sums.clip(*sign_limits(profile)) if as_power else sums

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
