"""The command's subcommands, flags and help. It imports no scientific library."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from ..errors import suggestion
from ..methods.unnamed import Unnamed
from ..version import __version__

EMISSIONS = {
    "poisson": "Poisson",
    "negative-binomial": "NegativeBinomial",
    "zero-inflated-poisson": "ZeroInflatedPoisson",
    "gaussian": "Gaussian",
}
FLOWS = {"both": ("in", "out"), "in": ("in",), "out": ("out",)}

_FILTERS = ("graph", "auto", "exact", "beam", "gibbs")
_SMOOTHERS = (*_FILTERS, "refined", "mean_field", "structured")
_MOST_STATES = 100
_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}
_EXAMPLES = """\
examples:
  fgfilter demo
  fgfilter report counts.csv --network gtfs.zip -o report.html
  fgfilter fit network.graphml counts.csv -o model.json --season auto --memory
  fgfilter evaluate model.json counts.csv --start 2024-03-18 --horizons 1 24
  fgfilter forecast model.json counts.csv --steps 24 -o next.csv --map next.png
  fgfilter forecast model.json counts.csv --steps 24 --close Bank Monument
  fgfilter anomalies model.json counts.csv -o anomalies.xlsx

Tables go to standard output as CSV, and progress to standard error. With -o,
the suffix sets the format: .csv, .xlsx, .parquet or .geojson.
"fgfilter COMMAND --help" lists a command's options."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation in a script would break when a later release adds a flag.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"fgfilter: error: {message.rstrip('.')} (see {self.prog} --help)\n")


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Return the options of a command line, or exit with help or a message.

    Examples
    --------
    >>> parse(["plan", "network.graphml", "--radius", "2"]).radius
    2
    """
    parser = _Parser(
        prog="fgfilter",
        description="Model passenger counts on a network of stations, and forecast them.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"fgfilter {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    for name, (declare, summary) in _COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=description)
        declare(command)
        if name != "demo":
            command.add_argument("-q", "--quiet", action="store_true", help="report no progress")
    options, unknown = parser.parse_known_args(arguments)
    chosen = commands.choices.get(options.command, parser)
    if unknown:
        flags = [flag for action in chosen._actions for flag in action.option_strings]
        hint = suggestion(unknown[0], flags)
        if not unknown[0].startswith("-"):
            hint = " Put quotes around a name that has spaces."
        chosen.error(f"unrecognized arguments: {' '.join(unknown)}.{hint}")
    if options.command is None:
        parser.exit(2, parser.format_help())
    given = {name for name, value in vars(options).items() if value not in (None, [])}
    for name, picture in (("factor", "plot"), ("segment", "plot"), ("row", "map")):
        if name in given and picture not in given:
            chosen.error(f"--{name} chooses what --{picture} draws, so add --{picture} FILE")
    if options.command == "diagnose" and options.long and "output" not in given:
        chosen.error("--long shapes the table that -o writes, so add -o FILE")
    if "map" in given and given & {"group", "group_by"}:
        chosen.error("a map shows stations, so --map cannot draw the totals of groups")
    return options


def _report(command: argparse.ArgumentParser) -> None:
    _counts(command)
    _network(command, name="--network")
    add = command.add_argument
    add(
        "-o",
        "--output",
        default="report.html",
        metavar="FILE",
        help="the page to write (default: report.html)",
    )
    _holidays(add)
    _flows(add, "those that the counts have")
    # The counts are read against a model, whose family and states the report chooses afterwards.
    command.set_defaults(emission="gaussian", states=2)


def _holidays(add: Callable[..., object]) -> None:
    add(
        "--holidays",
        action="append",
        metavar="H",
        help="a country such as CN or GB-ENG, dates such as 2024-12-25,2024-12-26, or a file of "
        "dates; repeatable",
    )


def _fit(command: argparse.ArgumentParser) -> None:
    _network(command)
    _counts(command)
    add: Callable[..., object] = command.add_argument
    add("-o", "--output", required=True, metavar="MODEL", help="the JSON file to write")
    add("--plot", metavar="FILE", help="draw the progress of the fit, by iteration")
    add = command.add_argument_group("the model").add_argument
    add(
        "--season",
        type=_season,
        metavar="S",
        help='"auto" to find the cycles, a period such as 1D, or a number of rows (default: none)',
    )
    _holidays(add)
    add(
        "--memory",
        action="store_true",
        default=None,
        help="follow the counts of earlier rows and days",
    )
    _shape(add, "those that the counts have")
    add(
        "--emission",
        **_one_of(tuple(EMISSIONS), "poisson", "the law of a count"),
        metavar="E",
    )
    add = _inference(command, _SMOOTHERS, "refined")
    add("--max-iter", type=_whole(1), metavar="N", help="the most iterations (default: 100)")
    add(
        "--tol",
        type=_amount,
        metavar="X",
        help="stop at this change of log-likelihood per count (default: 1e-6)",
    )
    add("--prior", type=_amount, metavar="X", help="pseudo-counts per transition row (default: 1)")
    add("--restarts", type=_whole(1), metavar="N", help="keep the best of N starts (default: 1)")


def _predict(command: argparse.ArgumentParser) -> None:
    add = _table(command, "the busiest factor, or each --factor")
    add(
        "--factor",
        action="append",
        metavar="NAME",
        help='a column for --plot, such as "Bank:in"; repeatable',
    )
    add(
        "--level",
        type=_level,
        metavar="P",
        help="add the ends of a central interval, such as 0.95, to the table",
    )
    _inference(command, _FILTERS, "graph")


def _forecast(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--steps", type=_whole(1), required=True, metavar="N", help="the number of rows ahead")
    pair: dict[str, Any] = {"nargs": 2, "action": "append", "default": [], "metavar": ("A", "B")}
    add("--close", **pair, help="close the link between two stations; repeatable")
    add("--add", **pair, help="add a link between two stations; repeatable")
    grouping = command.add_mutually_exclusive_group()
    grouping.add_argument(
        "--group",
        nargs="+",
        action="append",
        metavar=("NAME", "FACTOR"),
        help='write the total of some factors, such as --group Central "Bank:in" "Holborn:in"; '
        '* stands for any text, as in "*:in"; repeatable',
    )
    grouping.add_argument(
        "--group-by",
        metavar="ATTRIBUTE",
        help="write a total for each value of an attribute of the links, such as line or routes",
    )
    add(
        "--every",
        type=lambda text: _whole(1)(text) if re.fullmatch(r"[-+0-9.]+", text) else text,
        metavar="PERIOD",
        help="write totals over a period, such as 1D, or over a number of rows",
    )
    _predict(command)


def _smooth(command: argparse.ArgumentParser) -> None:
    add = _table(command, "every segment, or each --segment")
    add(
        "--segment",
        action="append",
        metavar="NAME",
        help='a column for --plot, such as "Bank->Monument"; repeatable',
    )
    _inference(command, _SMOOTHERS, "graph")


def _anomalies(command: argparse.ArgumentParser) -> None:
    _model_and_counts(command)
    command.add_argument(
        "--rate",
        type=lambda text: _checked(text, float, lambda p: 0 < p < 1, "between 0 and 1"),
        metavar="P",
        help="the false alarms to allow for each count: smaller lists fewer (default: 1e-4)",
    )
    _output(command, "add each episode's station and flow, as columns")
    _inference(command, _FILTERS, "graph")


def _evaluate(command: argparse.ArgumentParser) -> None:
    _model_and_counts(command)
    add = command.add_argument
    add(
        "--start",
        required=True,
        metavar="ROW",
        help="the first row to score, after those that fit saw: a time, or a number from 0",
    )
    add(
        "--horizons",
        type=_whole(1),
        nargs="+",
        metavar="N",
        help="how many rows ahead to forecast, such as 1 24 (default: 1)",
    )
    add("--level", type=_level, metavar="P", help="of the intervals, for coverage (default: 0.95)")
    _output(command, "write a row for each score", ".csv, .xlsx or .parquet")
    _inference(command, _FILTERS, "graph")


def _diagnose(command: argparse.ArgumentParser) -> None:
    _model_and_counts(command)
    long = "add each segment's origin and destination, as columns"
    add = _output(command, long, default="no table of the segments' errors")
    add("--map", metavar="FILE", help="draw the errors on the network: .png, .svg or .pdf")
    _inference(command, _SMOOTHERS, "graph", cluster=False)


def _plan(command: argparse.ArgumentParser) -> None:
    _network(command, alone=True)
    _radius(command.add_argument)
    _shape(command.add_argument, "both")


def _show(command: argparse.ArgumentParser) -> None:
    _network(command, alone=True)
    add = command.add_argument
    add(
        "--around",
        metavar="SEGMENT",
        help='a segment, in quotes, such as "Bank->Monument" (default: map the whole network)',
    )
    _radius(add)
    add("-o", "--output", required=True, metavar="FILE", help="the picture: .png, .svg or .pdf")


def _demo(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "-o",
        "--output",
        default="output/demo",
        metavar="DIR",
        help="the folder for the pictures (default: output/demo)",
    )
    add("--seed", type=_whole(0), default=0, metavar="N", help="fixes the counts (default: 0)")


_COMMANDS = {
    "report": (_report, "choose and test a model, and write one page of forecasts and anomalies"),
    "fit": (_fit, "learn a model from a network and its counts, and save it"),
    "predict": (_predict, "predict each row of the counts from the rows before it"),
    "forecast": (_forecast, "forecast the rows after the counts, with links closed or added"),
    "smooth": (_smooth, "estimate how busy each segment was, given all the counts"),
    "anomalies": (_anomalies, "list the surges, closures and silences, the most important first"),
    "evaluate": (_evaluate, "score a model's forecasts beside four simple ones"),
    "diagnose": (_diagnose, "estimate the error of a method, and say what would do better"),
    "plan": (_plan, "print what a radius will cost on a network"),
    "show": (_show, "draw a network, or the neighbourhood of one segment"),
    "demo": (_demo, "fit and predict simulated counts on 20 London stations"),
}


def _network(command: argparse.ArgumentParser, alone: bool = False, name: str = "network") -> None:
    """Declare NETWORK. Unless it is read `alone`, it shares --encoding with the counts."""
    command.add_argument(
        name,
        metavar="NETWORK",
        help="a GTFS zip or folder, a CSV of links, GraphML, GeoJSON or node-link JSON",
    )
    add = command.add_argument_group("reading the network").add_argument
    add(
        "--names",
        type=lambda text: None if text.lower() == "none" else text,
        default="auto",
        metavar="ATTRIBUTE",
        help='what names the stations, or "none" for their ids; in a feed, stops that share it are '
        "merged (default: a name or label)",
    )
    add(
        "--graph", type=_number_or_name, metavar="ID", help="which of several: id, or number from 0"
    )
    add("--routes", metavar="ROUTE", help="GTFS: the routes to keep, by id or name", **_SEVERAL)
    add("--modes", metavar="MODE", help="GTFS: the modes to keep, such as subway tram", **_SEVERAL)
    add("--stations", metavar="FILE", help="for a CSV of links: a table of names and positions")
    add(
        "--directed",
        action=argparse.BooleanOptionalAction,
        help="for a CSV of links: whether they are one-way",
    )
    add(
        "--snap",
        type=_amount,
        metavar="METRES",
        help="GeoJSON: how far a line may pass from a station and still call at it (default: 1)",
    )
    if alone:
        add("--encoding", metavar="NAME", help="of a feed or table that is not UTF-8")


def _counts(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "counts", metavar="COUNTS", help="a CSV, TSV, xlsx or Parquet file, or a GTFS-ride feed"
    )
    add = command.add_argument_group("reading the counts, where they are ambiguous").add_argument
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 03/04 is 3 April")
    add(
        "--duplicates",
        choices=("sum", "mean", "first", "last", "count"),
        help="for two rows at one time, or in one --step: sum or count for events, and mean or "
        "last for readings",
    )
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--sheet", type=_number_or_name, metavar="SHEET", help="its name, or its number from 0")
    add("--encoding", metavar="NAME", help="such as cp1252")
    add("--timezone", metavar="ZONE", help="such as Europe/London")
    add("--step", metavar="TIME", help="the time between rows, such as 15min or MS")
    add = command.add_argument_group("the layout of the counts").add_argument
    add("--time", **_SEVERAL, metavar="COLUMN", help="the times, or a date and a clock time")
    add("--station", metavar="COLUMN", help="the stations; hours may then run across the columns")
    for flow in ("entries", "exits"):
        add(f"--{flow}", metavar="NAME", help=f"the column, value or word that means {flow}")
    add("--count", metavar="COLUMN", help="the counts, if another column has their flow")
    add(
        "--columns",
        **_SEVERAL,
        type=_column_and_name,
        metavar="COLUMN[=NAME]",
        help="the only columns to read counts from, such as Bank or Total=Bank:in",
    )
    add("--missing", **_SEVERAL, metavar="MARK", help="what marks a missing count, such as -1")
    add("--header", action=argparse.BooleanOptionalAction, help="whether a row names the columns")
    add("--transpose", action="store_true", help="swap rows and columns first")
    add(
        "--cumulative",
        nargs="*",
        action="extend",
        metavar="COLUMN",
        help="the numbers are readings of counters, which these columns tell apart in a station",
    )
    add = command.add_argument_group("names that the network lacks").add_argument
    add("--rename", metavar="FILE", help="a CSV file of names in the counts, and what to call them")
    add("--unknown", choices=("error", "ignore"), default="error", help="ignore leaves them out")
    add("--unmatched", metavar="FILE", help="write them with their closest, to edit for --rename")
    add = command.add_argument_group("what else is known of each row, ahead too").add_argument
    add("--covariates", metavar="FILE", help="a column for each cause, such as rain, to be learnt")
    add(
        "--categorical",
        action="append",
        metavar="COLUMN",
        help="a covariate whose labels each have their own effect; may be repeated",
    )
    add(
        "--exposure",
        metavar="FILE",
        help='known multipliers of the means: a column for each factor, or one headed "exposure"',
    )


def _model_and_counts(command: argparse.ArgumentParser) -> None:
    command.add_argument("model", metavar="MODEL", help="the file that fit wrote")
    _counts(command)


def _output(
    command: argparse.ArgumentParser,
    long: str,
    formats: str = ".csv, .xlsx, .parquet or .geojson",
    default: str = "CSV on standard output",
) -> Callable[..., object]:
    """Declare where a table goes. `long` is the help of --long."""
    add = command.add_argument_group("output").add_argument
    add("-o", "--output", metavar="FILE", help=f"the table: {formats} (default: {default})")
    add("--long", action="store_true", help=long)
    return add


def _table(command: argparse.ArgumentParser, drawn: str) -> Callable[..., object]:
    _model_and_counts(command)
    add = _output(command, "write a row for each value, in place of a row for each time")
    add("--plot", metavar="FILE", help=f"draw {drawn}, over time: .png, .svg or .pdf")
    add("--map", metavar="FILE", help="draw one row on the network")
    add(
        "--row",
        metavar="ROW",
        help='for --map: a time, a number from 0, or "busiest" (default: the last, unless it is '
        "nearly empty)",
    )
    add(
        "--window",
        type=lambda text: None if text == "all" else text if text == "auto" else _whole(2)(text),
        default="auto",
        metavar="N",
        help='for --plot: how many of the latest rows to show, or "all" (default: what is legible)',
    )
    return add


def _shape(add: Callable[..., object], flows: str) -> None:
    add(
        "--states",
        type=_whole(2, _MOST_STATES),
        default=4,
        metavar="N",
        help="how many levels of traffic a segment has (default: 4)",
    )
    _flows(add, flows)


def _flows(add: Callable[..., object], flows: str) -> None:
    add(
        "--flows",
        choices=FLOWS,
        help=f"which flows are counted: entries, exits or both (default: {flows})",
    )


def _radius(add: Callable[..., object]) -> None:
    add(
        "--radius",
        type=_whole(0),
        default=1,
        metavar="R",
        help="how far each segment looks: larger is slower and more exact (default: 1)",
    )


def _inference(
    command: argparse.ArgumentParser, methods: tuple[str, ...], default: str, cluster: bool = True
) -> Callable[..., object]:
    add = command.add_argument_group("the computation").add_argument
    _radius(add)
    add("--method", **_one_of(methods, Unnamed(default), "the algorithm"), metavar="M")
    add("--width", type=_whole(1), metavar="N", help="joint states in a beam (default: 1000)")
    add(
        "--sweeps",
        type=_whole(1),
        metavar="N",
        help="the passes of a method that samples or refines (default: the method's own)",
    )
    add("--seed", type=_whole(0), metavar="N", help="fixes any random starts, and gibbs's draws")
    add("--budget", type=_amount, metavar="X", help="the most multiply-adds a row (default: 1e9)")
    add("--workers", type=_whole(1), metavar="N", help="the most threads (default: one per core)")
    if cluster and methods == _SMOOTHERS:
        add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster of this scheduler")
        add("--shards", type=_whole(1), metavar="N", help="its pieces (default: one per thread)")
    return add


def _one_of(choices: tuple[str, ...], default: str, what: str) -> dict[str, Any]:
    """Return the settings of a flag whose choices match in any case, with any separators."""

    def letters(text: str) -> str:
        return re.sub(r"[-_ ]", "", text.lower())

    def chosen(text: str) -> str:
        if text is default:  # argparse reads the default too, which must stay the object it is.
            return text
        return next((choice for choice in choices if letters(choice) == letters(text)), text)

    return {
        "type": chosen,
        "choices": choices,
        "default": default,
        "help": f"{what}: {', '.join(choices)} (default: {default})",
    }


def _checked(text: str, kind: type, holds: Callable[[Any], bool], wanted: str) -> Any:
    try:
        if holds(value := kind(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be {wanted}, not {text!r}")


def _whole(least: int, most: float = math.inf) -> Callable[[str], int]:
    span = f"{least} or more" if most == math.inf else f"from {least} to {most}"
    return lambda text: _checked(text, int, lambda n: least <= n <= most, f"a whole number, {span}")


def _amount(text: str) -> float:
    return _checked(text, float, lambda value: value >= 0, "a number, 0 or more")


def _level(text: str) -> float:
    return _checked(text, float, lambda value: 0 < value < 1, "between 0 and 1, such as 0.95")


def _number_or_name(text: str) -> int | str:
    return int(text) if re.fullmatch(r"[0-9]{1,2}", text) else text


def _column_and_name(text: str) -> tuple[str, str | None]:
    """Split COLUMN=NAME at its last sign, so that "a=b=" is the column "a=b" with no new name."""
    column, _, name = text.rpartition("=")
    if not column:
        return text, None
    return column, name or None


def _season(text: str) -> int | str:
    if text.lower() == "auto":
        return "auto"
    return _whole(2)(text) if re.fullmatch(r"\s*[-+]?[0-9]+\s*", text) else text
