"""Define the commands and their options.

An option has the name of the Python argument that it sets, and its default.
"""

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
    "tz": _option("ZONE", "the time zone of the profiles, such as Europe/Berlin"),
    "columns": _option("NAME", "the columns to read (default: all with numbers)", nargs="+", action="extend"),
    "where": _option(
        "COLUMN=VALUE",
        "read only the rows that have this value in this column; repeat it to allow several values",
        type=_pair,
        action="append",
    ),
    "sheet": _option("NAME", "the sheet to read from an Excel workbook"),
    "time_column": _option("NAME", "the column of time stamps, if there are several"),
    "stamps": _option(
        None, "whether a time stamp marks the start or the end of its interval", choices=("start", "end")
    ),
    "year": _option(
        "YEAR", "the year in which to place a typical year, or time stamps without a year (default: 1990)", type=int
    ),
    "dayfirst": _option(
        "{true,false}", "true if 03/04 means 3 April, false if it means 4 March", type=_truth, nargs="?", const=True
    ),
    "decimal": _option("MARK", "the decimal mark, '.' or ','", choices=(".", ",")),
    "encoding": _option("NAME", "the encoding of a text file, such as cp1250"),
    "missing": _option(
        "MARK",
        "cell values that mark missing data, such as -999; give the option alone if all values are real",
        nargs="*",
    ),
    "gaps": _option(
        None, "what to do with missing values (default: refuse)", choices=("refuse", "interpolate", "hold")
    ),
    "duplicates": _option(
        None,
        "what to do with rows that have the same time (default: refuse)",
        choices=("refuse", "first", "last", "mean"),
    ),
}
RUN_OPTIONS = {
    "stage_hours": _option(
        "H", "the length of a stage in hours; the random inputs are drawn once per stage (default: 3)", type=float
    ),
    "horizon": _option(
        None,
        "infinite repeats the profiles for ever, and finite ends the study with them (default: infinite)",
        choices=("infinite", "finite"),
    ),
    "end_value_eur_per_mwh": _option(
        "PRICE",
        "the value in EUR/MWh of the energy left in storage at the end of a finite horizon (default: 0)",
        type=float,
    ),
    "discount": _option(
        "FACTOR", "the discount factor from one stage to the next (default: 1, no discounting)", type=float
    ),
    "formulation": _option(
        None,
        "the network model; auto takes the faster of the two DC power flow models, angle and ptdf (default: auto)",
        choices=("auto", *FORMULATIONS),
    ),
    "contingencies": _option(
        "OUTAGES",
        "the single branch outages that the dispatch must withstand: all, or a list such as line:3,7,trafo:0",
        type=_outages,
    ),
    "n_paths": _option("N", "the number of random paths to simulate; 0 skips the simulation (default: 50)", type=int),
    "seed": _option("N", "the seed of the random draws (default: 0)", type=int),
}
SDDP_OPTIONS = {
    "gap_percent": _option(
        "PERCENT", "stop when the cost is within this percentage of the optimum (default: 0.5)", type=float
    ),
    "max_iterations": _option("N", "stop after this many iterations (default: 1000)", type=int),
    "time_limit_s": _option("SECONDS", "stop training after this many seconds (default: 300)", type=float),
}
_EXIT_CODES = (
    "exit codes: 0 done, perhaps with warnings; 1 solving or writing the results failed; 2 bad input; 130 interrupted; "
    "143 terminated"
)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def given(options: argparse.Namespace, names: dict[str, Any]) -> dict[str, Any]:
    """Return the options among `names` that the user gave."""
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
    demo.add_argument(
        "--out",
        type=Path,
        default="pp-sdp-demo",
        metavar="DIR",
        help="the folder for the results (default: pp-sdp-demo)",
    )
    text = "solve a net, and write the solved net, CSV tables and an HTML report"
    run = command("run", text, "NET [--profiles FILE] [--link LINK] [--out DIR] [options]")
    check = command("check", "list a net's faults without solving it", "NET [--profiles FILE] [--link LINK] [options]")
    for one in (run, check):
        one.add_argument("net", type=Path, metavar="NET", help="a pandapower net, as JSON, Excel or SQLite")
        text = (
            "a CSV or Excel file of time series, whose columns become profiles that the net's inputs can follow; may "
            "be repeated"
        )
        one.add_argument("--profiles", type=Path, action="append", default=[], metavar="FILE", help=text)
        text = (
            "make an input follow a column of the profiles: TABLE.VARIABLE=COLUMN for all rows of a table, or "
            "TABLE:LABEL.VARIABLE=COLUMN for the row with that index, as in load:3.p_mw=demand; if the files have only "
            "one column, you can leave out =COLUMN, as in ext_grid.cost; may be repeated"
        )
        one.add_argument("--link", action="append", default=[], help=text)
    run.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="the folder for the results (default: NET's name followed by _results, in the current folder)",
    )
    text = "continue from the policy that an earlier run saved in the --out folder, or from the policy in NET"
    run.add_argument("--resume", action="store_true", help=text)
    text = "replay the policy through pandapower's AC power flow, and write res_sdp_ac_check.csv"
    run.add_argument("--check-ac", action="store_true", help=text)

    _add(check, "the study", {name: RUN_OPTIONS[name] for name in ("stage_hours", "formulation", "contingencies")})
    text = (
        "be risk averse, using the conditional value at risk (CVaR): TAIL is the share of outcomes that count as the "
        "worst, and WEIGHT is the weight of their mean cost; both are from 0 to 1, as in --cvar 0.2 0.3"
    )
    cvar = {"metavar": ("TAIL", "WEIGHT"), "help": text, "type": float, "nargs": 2}
    _add(run, "the study", RUN_OPTIONS | {"cvar": cvar})
    _add(run, "stochastic dual dynamic programming (SDDP; any of these options selects this method)", SDDP_OPTIONS)
    where = run.add_argument_group("where to compute").add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="compute on this many threads")
    where.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="compute on the Dask cluster at this address, such as tcp://127.0.0.1:8786",
    )
    for one in (run, check):
        _add(one, "reading profiles (needed only if a message asks for them)", FILE_OPTIONS)
    return top


def _add(command: argparse.ArgumentParser, heading: str, options: dict[str, Any]) -> None:
    group = command.add_argument_group(heading)
    for name, settings in options.items():
        group.add_argument(flag(name), **settings)
