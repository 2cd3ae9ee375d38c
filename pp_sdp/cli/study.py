"""`pp-sdp run` and `pp-sdp check`."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from pathlib import Path

import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.analysis.inspection import check_net
from pp_sdp.cli.arguments import FILE_OPTIONS, RUN_OPTIONS, SDDP_OPTIONS, flag, given
from pp_sdp.cli.links import add_link, followed
from pp_sdp.cli.nets import read_net
from pp_sdp.cli.output import output_folder, write_csv
from pp_sdp.errors import InputError, SolveError, StudyWarning, listing
from pp_sdp.files import read_profiles
from pp_sdp.inputs.profiles import add_profiles
from pp_sdp.inputs.tables import as_text, get_table, texts
from pp_sdp.methods.sddp.method import SDDP
from pp_sdp.policy.risk import CVaR
from pp_sdp.report import write_report
from pp_sdp.report.page import headlines
from pp_sdp.run import run_sdp
from pp_sdp.solver.workers import Workers

_NET, _REPORT = "solved_net.json", "report.html"
_CONNECT_S = 10


def check(options: Namespace) -> None:
    net, advice = _study(options)
    advice += check_net(net, **given(options, RUN_OPTIONS))
    print(f"{options.net}: no faults" + (f", {len(advice)} warning{'s' * (len(advice) > 1)}." if advice else "."))


def run(options: Namespace) -> None:
    settings = given(options, RUN_OPTIONS)
    if limits := given(options, SDDP_OPTIONS):
        settings["method"] = SDDP(**limits)
    if options.cvar:
        settings["risk"] = CVaR(tail_probability=options.cvar[0], weight=options.cvar[1])
    net, advice = _study(options)
    out = options.out or Path(f"{options.net.stem}_results")
    with output_folder(out, (_NET, _REPORT, "res_sdp_*.csv"), [options.net, *options.profiles]) as folder:
        with _workers(options) as workers:
            run_sdp(net, workers=workers, **settings)
        net["res_sdp_warning"] = pd.DataFrame({"message": [*advice, *net.res_sdp_warning["message"]]}, dtype=object)
        pp.to_json(net, str(folder / _NET))
        for name in [name for name in net if name.startswith("res_sdp_")]:
            write_csv(_with_names(net, name), folder / f"{name}.csv")
        write_report(net, folder / _REPORT)
    for what, value, remark in headlines(net):
        print(f"{what:<20}{value:>20}  ({remark})")
    print(f"\nThe solved net and its tables are in {out}. Open {out / _REPORT}.")


def _study(options: Namespace) -> tuple[pandapowerNet, list[str]]:
    """The net with the profiles of the files and the links of the options, and what has been warned of."""
    reading = given(options, FILE_OPTIONS)
    if reading and not options.profiles:
        raise InputError(f"{flag(next(iter(reading)))} says how to read profiles. Give --profiles, or leave it out.")
    if "where" in reading:
        reading["where"] = dict(reading["where"])
    net = read_net(options.net)
    frames = [read_profiles(path, **reading) for path in options.profiles]
    names = pd.Index([name for frame in frames for name in frame])
    if names.has_duplicates:
        raise InputError(f"Several files have a column {names[names.duplicated()][0]!r}. Rename all but one.")
    kept = [name for name in get_table(net, "sdp_profile") if name != "time" and as_text(name) not in names]
    if frames and not kept:
        net.pop("sdp_profile", None)  # the files replace every profile, so they may cover another time
    for path, frame in zip(options.profiles, frames, strict=True):
        try:
            add_profiles(net, frame)
        except InputError as error:
            if kept:
                error.add_note(f"To run another period, the files must also hold {listing(kept)}.")
            error.args = (f"{path}: {error}",)
            raise
    for text in options.link:
        add_link(net, text, list(names))
    advice, used = [], followed(net)
    for path, frame in zip(options.profiles, frames, strict=True):
        if unused := [repr(name) for name in frame if name not in used]:
            advice.append(
                f"{path.name}: no element follows {listing(unused)}. Use --link ext_grid.cost=COLUMN for a price, "
                "--link load:LABEL.p_mw=COLUMN for a demand, or leave it out with --columns."
            )
            warnings.warn(advice[-1], StudyWarning, stacklevel=1)
    return net, advice


@contextmanager
def _workers(options: Namespace) -> Iterator[Workers]:
    address = options.scheduler
    if address is None:
        yield options.workers
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with pip install 'pp-sdp[dask]'.") from None
    if not address.strip():
        raise InputError("--scheduler is empty. Give an address, such as tcp://127.0.0.1:8786.")
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler answers at {address!r} ({error}).") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_S)
        except TimeoutError:
            raise InputError(f"--scheduler: {address} has no workers. Start some with dask worker.") from None
        try:
            yield client.get_executor()
        except (CancelledError, KilledWorker, ImportError) as error:
            mend = "Its workers need the same pp-sdp as this machine, and enough memory."
            raise SolveError(f"The Dask cluster gave up ({error!r}). {mend}") from error


def _with_names(net: pandapowerNet, name: str) -> pd.DataFrame:
    """A result table with its elements' names beside their labels."""
    table, element = net[name].copy(deep=False), "storage" if name == "res_sdp_smv" else name.removeprefix("res_sdp_")
    if element in table:
        names = pd.Series(texts(net[element], "name"), net[element].index, dtype=object)
        table.insert(table.columns.get_loc(element) + 1, "name", table[element].map(names))
    return table
