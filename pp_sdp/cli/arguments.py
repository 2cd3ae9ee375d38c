"""The commands and their options. An option has the name of the Python argument that it sets, and its default."""

import argparse
from importlib.metadata import version
from pathlib import Path
from typing import Any

# Named here because importing the formulations, and with them Pyomo, would keep `--help` waiting.
FORMULATIONS = ("angle", "ptdf", "transport", "copperplate", "linear_ac")


def _truth(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise argparse.ArgumentTypeError(f"{text!r} is neither true nor false")
    return text.lower() == "true"


def _pair(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form COLUMN=VALUE")
    return column, value


def _outages(text: str) -> str | dict[str, list[int]]:
    if text == "all":
        return text
    outages: dict[str, list[int]] = {}
    table = None
    for item in text.split(","):
        named, colon, label = item.strip().rpartition(":")
        table = named if colon else table
        if not table or not label.isdecimal():
            raise argparse.ArgumentTypeError(f"{text!r} is neither all nor of the form line:3,7,trafo:0")
        outages.setdefault(table, []).append(int(label))
    return outages


def _option(metavar: str | None, text: str, **more: Any) -> dict[str, Any]:
    return {"metavar": metavar, "help": text} | more


FILE_OPTIONS = {
    "tz": _option("ZONE", "the time zone, such as Europe/Berlin"),
    "columns": _option("NAME", "the columns to read (default: all with numbers)", nargs="+", action="extend"),
    "where": _option("COLUMN=VALUE", "read only the rows with this cell", type=_pair, action="append"),
    "sheet": _option("NAME", "the sheet of a workbook"),
    "time_column": _option("NAME", "the column of stamps, where there are several"),
    "stamps": _option(None, "whether a stamp marks the start or the end of its interval", choices=("start", "end")),
    "year": _option("YEAR", "for a typical year, or stamps that name none (default: 1990)", type=int),
    "dayfirst": _option("{true,false}", "whether 03/04 is 3 April", type=_truth, nargs="?", const=True),
    "decimal": _option("MARK", "the decimal mark, '.' or ','", choices=(".", ",")),
    "encoding": _option("NAME", "the encoding of a text file, such as cp1250"),
    "missing": _option("MARK", "marks for a missing value; give none if all are true values", nargs="*"),
    "gaps": _option(
        None, "what to do with missing values (default: refuse)", choices=("refuse", "interpolate", "hold")
    ),
    "duplicates": _option(
        None, "what to do with rows of one time (default: refuse)", choices=("refuse", "first", "last", "mean")
    ),
}
RUN_OPTIONS = {
    "stage_hours": _option("H", "hours between draws of the noise (default: 3)", type=float),
    "horizon": _option(None, "repeat the profiles for ever (the default), or not", choices=("infinite", "finite")),
    "end_value_eur_per_mwh": _option("PRICE", "paid for what is left on a finite horizon (default: 0)", type=float),
    "discount": _option("FACTOR", "from one stage to the next (default: 1)", type=float),
    "formulation": _option(None, "the network model (default: auto)", choices=("auto", *FORMULATIONS)),
    "contingencies": _option("OUTAGES", "outages to withstand: all, or as in line:3,7,trafo:0", type=_outages),
    "n_paths": _option("N", "paths to simulate; 0 for none (default: 50)", type=int),
    "seed": _option("N", "of the random draws (default: 0)", type=int),
}
SDDP_OPTIONS = {
    "gap_percent": _option("PERCENT", "stop at this gap (default: 0.5)", type=float),
    "max_iterations": _option("N", "stop after this many iterations (default: 1000)", type=int),
    "time_limit_s": _option("SECONDS", "stop after this time (default: 300)", type=float),
}
_EXIT_CODES = (
    "exit codes: 0 done, perhaps with warnings; 1 the solve or the writing failed; 2 bad input; 130 interrupted; "
    "143 terminated"
)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def given(options: argparse.Namespace, names: dict[str, Any]) -> dict[str, Any]:
    """Those of the options `names` that the user gave."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def parser() -> argparse.ArgumentParser:
    about = "Storage values and nodal prices for pandapower nets, by stochastic dynamic programming."
    top = argparse.ArgumentParser(prog="pp-sdp", description=about, epilog=_EXIT_CODES, allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"pp-sdp {version('pp-sdp')}")
    commands = top.add_subparsers(dest="command", required=True, title="commands")

    def command(name: str, text: str, usage: str) -> argparse.ArgumentParser:
        texts = {"help": text, "description": f"{text[0].upper()}{text[1:]}.", "usage": f"pp-sdp {name} {usage}"}
        return commands.add_parser(name, epilog=_EXIT_CODES, allow_abbrev=False, **texts)  # type: ignore[arg-type]

    demo = command("demo", "solve the four-bus cases and draw their figures", "[--out DIR]")
    demo.add_argument("--out", type=Path, default="pp-sdp-demo", metavar="DIR", help="default: pp-sdp-demo")
    text = "solve a net, and write it with CSV tables and an HTML report"
    run = command("run", text, "NET [--profiles FILE] [--link LINK] [--out DIR] [options]")
    check = command("check", "list a net's faults without solving it", "NET [--profiles FILE] [--link LINK] [options]")
    for one in (run, check):
        one.add_argument("net", type=Path, metavar="NET", help="a pandapower net, as JSON, Excel or SQLite")
        text = "a CSV or Excel file of time series, whose columns the net's links name; may be repeated"
        one.add_argument("--profiles", type=Path, action="append", default=[], metavar="FILE", help=text)
        text = (
            "TABLE.VARIABLE=COLUMN makes all rows follow a column, and TABLE:LABEL.VARIABLE=COLUMN one; if the files "
            "have one column, leave it out, as in ext_grid.cost; may be repeated"
        )
        one.add_argument("--link", action="append", default=[], help=text)
    run.add_argument("--out", type=Path, metavar="DIR", help="default: NET's name with _results, in this folder")
    text = "go on from the policy that an earlier run saved in the folder --out, or from that in NET"
    run.add_argument("--resume", action="store_true", help=text)
    text = "replay the policy through pandapower's AC power flow, and write res_sdp_ac_check.csv"
    run.add_argument("--check-ac", action="store_true", help=text)

    _add(check, "the study", {name: RUN_OPTIONS[name] for name in ("stage_hours", "formulation", "contingencies")})
    text = "guard against the worst TAIL of the outcomes, with this WEIGHT; both from 0 to 1"
    cvar = {"metavar": ("TAIL", "WEIGHT"), "help": text, "type": float, "nargs": 2}
    _add(run, "the study", RUN_OPTIONS | {"cvar": cvar})
    _add(run, "SDDP (any of these selects it)", SDDP_OPTIONS)
    where = run.add_argument_group("where to compute").add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="on this many threads")
    where.add_argument("--scheduler", metavar="ADDRESS", help="on the Dask cluster at, say, tcp://127.0.0.1:8786")
    for one in (run, check):
        _add(one, "reading profiles (needed only where a message asks)", FILE_OPTIONS)
    return top


def _add(command: argparse.ArgumentParser, heading: str, options: dict[str, Any]) -> None:
    group = command.add_argument_group(heading)
    for name, settings in options.items():
        group.add_argument(flag(name), **settings)
