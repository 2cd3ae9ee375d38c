"""Carry out `pp-sdp run` and `pp-sdp check`."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.analysis.inspection import check_net
from pp_sdp.cli.arguments import FILE_OPTIONS, RUN_OPTIONS, SDDP_OPTIONS, flag, given
from pp_sdp.cli.checkpoints import keeping_policy, take_up_policy, warn_of_unfinished_run
from pp_sdp.cli.files import (
    PATTERNS,
    REPORT,
    SOLVED_NET,
    UNFINISHED_NET,
    check_room,
    result_tables,
    tables_left_out,
    write_net,
    write_table,
)
from pp_sdp.cli.interrupts import Interrupts
from pp_sdp.cli.links import add_link, followed
from pp_sdp.cli.nets import read_net
from pp_sdp.cli.output import OutputError, OutputFolder, output_folder
from pp_sdp.errors import InputError, SolveError, StudyWarning, listing
from pp_sdp.files import read_profiles
from pp_sdp.inputs.profiles import add_profiles
from pp_sdp.inputs.tables import as_text, get_table
from pp_sdp.methods.settings import SDDP
from pp_sdp.operation.ac_check import check_ac
from pp_sdp.policy.risk import CVaR
from pp_sdp.report import write_report
from pp_sdp.report.answer import headlines
from pp_sdp.run import run_study
from pp_sdp.solver.workers import Workers

_CONNECT_S = 10


def check(options: Namespace) -> None:
    net, advice = _study(options)
    advice += check_net(net, **given(options, RUN_OPTIONS))
    print(f"{options.net}: no faults" + (f", {len(advice)} warning{'s' * (len(advice) > 1)}." if advice else "."))


def run(options: Namespace, interrupts: Interrupts) -> None:
    settings = _settings(options)
    out = options.out or Path(f"{options.net.stem}_results")
    if options.resume:
        options.net = _saved_net(options.net)
    net, advice = _study(options)
    # A run that goes on from its own earlier output may replace it.
    inputs = options.profiles if options.resume else [options.net, *options.profiles]
    with output_folder(out, PATTERNS, inputs) as folder:
        resumed_from = None
        if options.resume:
            resumed_from = take_up_policy(net, options.net, folder)
        else:
            warn_of_unfinished_run(folder)
        check_room(net, folder, simulates=options.n_paths != 0)

        with keeping_policy(net, folder, interrupts, resumed_from) as checkpoints:
            interrupts.stop_if_received()
            with _workers(options) as workers:
                resume = resumed_from is not None
                finished = run_study(net, checkpoint=checkpoints, resume=resume, workers=workers, **settings)
            if not finished:
                raise KeyboardInterrupt
            checkpoints.mark_finished()
            messages = [*advice, *net.res_sdp_warning["message"]]
            net["res_sdp_warning"] = pd.DataFrame({"message": messages}, dtype=object)
            summary = _summary(net, out)
            if options.check_ac:
                net["res_sdp_ac_check"] = check_ac(net, **given(options, {"seed": None})).reset_index()
                summary = f"{_ac_summary(net.res_sdp_ac_check)}\n{summary}"
            report_error = _draft_output(net, folder)
            interrupts.stop_if_received()
            interrupts.hold_to_the_end()  # the run is done, and only the moving of its files is left
            folder.publish()
    if report_error is not None:
        report_error.add_note(f"The policy is saved in {out / SOLVED_NET}, and the tables are beside it.")
        raise report_error
    print(summary)


def _settings(options: Namespace) -> dict[str, Any]:
    settings = given(options, RUN_OPTIONS)
    if limits := given(options, SDDP_OPTIONS):
        settings["method"] = SDDP(**limits)
    if options.cvar:
        settings["risk"] = CVaR(tail_probability=options.cvar[0], weight=options.cvar[1])
    return settings


def _saved_net(path: Path) -> Path:
    """A folder's solved net stands for its unfinished one, if no run has finished there."""
    unfinished = path.with_name(UNFINISHED_NET) if path.name == SOLVED_NET else path
    return unfinished if unfinished.exists() and not path.exists() else path


def _draft_output(net: pandapowerNet, folder: OutputFolder) -> OutputError | None:
    """Draft the output files. If only the report fails, and the rest is worth having without it, return its error."""
    folder.draft(SOLVED_NET, partial(write_net, net))
    for name in result_tables(net):
        folder.draft(f"{name}.csv", partial(write_table, net, name))
    try:
        folder.draft(REPORT, partial(write_report, net))
    except OutputError as error:
        if (folder.path / REPORT).exists():
            raise  # only a whole output replaces a whole one
        return error
    return None


def _summary(net: pandapowerNet, out: Path) -> str:
    lines = [f"{what:<20}{value:>20}  ({remark})" for what, value, remark in headlines(net)]
    lines.append(f"\nThe solved net and its tables are in {out}. Open {out / REPORT}.")
    if left_out := tables_left_out(net):
        lines.append(f"Too large for {SOLVED_NET}, and so only in the CSV files: {', '.join(left_out)}.")
    return "\n".join(lines)


def _ac_summary(table: pd.DataFrame) -> str:
    text = f"{table['converged'].sum()} of {len(table)} steps converge"
    if table["converged"].any():
        text += f", at {table['min_vm_pu'].min():.3f} to {table['max_vm_pu'].max():.3f} p.u."
    if table["max_loading_percent"].notna().any():
        text += f" and loadings of up to {table['max_loading_percent'].max():.0f}%"
    return f"{'AC power flow':<20}{text}"


def _study(options: Namespace) -> tuple[pandapowerNet, list[str]]:
    """Return the net with the profiles of the files and the links of the options, and what has been warned of."""
    reading = given(options, FILE_OPTIONS)
    if reading and not options.profiles:
        raise InputError(f"{flag(next(iter(reading)))} says how to read profiles. Give --profiles, or leave it out.")
    if "where" in reading:
        pairs = reading["where"]
        reading["where"] = {column: [value for own, value in pairs if own == column] for column, _ in pairs}
    net = read_net(options.net)
    frames, advice = _read_profiles(options.profiles, reading)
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
    used = followed(net)
    for path, frame in zip(options.profiles, frames, strict=True):
        if unused := [repr(name) for name in frame if name not in used]:
            advice.append(
                f"{path.name}: no element follows {listing(unused)}. Use --link ext_grid.cost=COLUMN for a price, "
                "--link load:LABEL.p_mw=COLUMN for a demand, or leave it out with --columns."
            )
            warnings.warn(advice[-1], StudyWarning, stacklevel=1)
    return net, advice


def _read_profiles(paths: list[Path], reading: dict[str, Any]) -> tuple[list[pd.DataFrame], list[str]]:
    """Return the files' columns, and the warnings that reading them gave, which belong in the report too."""
    with warnings.catch_warnings(record=True) as caught:
        frames = [read_profiles(path, **reading) for path in paths]
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    return frames, [str(warning.message) for warning in caught if warning.category is StudyWarning]


@contextmanager
def _workers(options: Namespace) -> Iterator[Workers]:
    address = options.scheduler
    if address is None:
        yield options.workers
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with pip install 'dask[distributed]'.") from None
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
