"""What a release promises. Names, arguments and flags may be added here, and never taken away."""

import inspect
import re
from operator import attrgetter

import pytest

import fgfilter as fg
from fgfilter.cli.parser import parse
from tests import models

SHARED = (
    "radius=1, partition=None, *, method={!r}, budget=1000000000.0, workers=None, progress=None"
)
GRAPH, REFINED = SHARED.format("graph"), SHARED.format("refined")
SAMPLING = "sweeps=None, seed=None"
DASK = "client=None, shards=None"
INPUTS = "covariates=None, exposure=None"

SIGNATURES = {
    "Categorical": "table=None",
    "Conditional": "table",
    "Contagion": "matrix, infectious, infection, rate",
    "Gain": "coefficients=None, reference=None, holidays=None, seasons=None",
    "Gaussian": "scale=None, variance=None, *, season=None",
    "Learnable": "function, bounds=None, **parameters",
    "LinearGaussian": "effects=None, covariance=None",
    "Logit": "matrix, coefficients",
    "SemiMarkov": "matrix, durations",
    "NegativeBinomial": "rate=None, dispersion=None, *, season=None",
    "Poisson": "rate=None, *, season=None",
    "Season": "profile, period=None, timezone=None",
    "StateDistribution": "distribution, zero=0.0, **parameters",
    "StateGaussian": "means=None, covariances=None, *, kind=None",
    "StatePoisson": "rates=None",
    "StateRegression": "intercepts=None, coefficients=None, variances=None, lags=0",
    "Stream": f"G, {GRAPH}, lag=0, width=None, {SAMPLING}",
    "ZeroInflatedPoisson": "rate=None, zero_probability=None, *, season=None",
    "add_segment": "G, a, b",
    "anomalies": f"G, y, {GRAPH.replace('*, ', '*, rate=0.0001, ')}, {INPUTS}, width=None, "
    f"{SAMPLING}",
    "close_segment": "G, a, b",
    "compare": "models, y, start=None, **options",
    "couple": "G, network, weight=None",
    "decode": f"G, y, {REFINED}, sweeps=None, {INPUTS}, width=None, states=None, seed=None",
    "diagnose": f"G, y, {GRAPH}, sweeps=None, {INPUTS}, width=None, seed=None",
    "evaluate": f"G, y, start, horizons=(1,), level=0.95, {GRAPH}, {INPUTS}, width=None, "
    f"{SAMPLING}",
    "edge_factors": "H, emission, **variable_attributes",
    "filter": f"G, y, {GRAPH}, {DASK}, {INPUTS}, width=None, states=None, {SAMPLING}",
    "fit": f"G, y, {REFINED}, sweeps=None, max_iter=100, tol=1e-06, prior=1.0, "
    f"restarts=1, seed=None, season=None, callback=None, {DASK}, "
    f"holidays=None, memory=None, {INPUTS}, width=None, states=None",
    "forecast": f"G, y, steps, {GRAPH}, scenario=None, {INPUTS}, width=None, {SAMPLING}",
    "impute": f"G, y, {REFINED}, sweeps=None, {DASK}, {INPUTS}, width=None, states=None, seed=None",
    "load": "path",
    "neighbourhood": "G, block, radius=1",
    "node_factors": "H, emission, **variable_attributes",
    "plan": "G, radius=1, partition=None",
    "predict": f"G, y, {GRAPH}, {INPUTS}, width=None, {SAMPLING}",
    "prepare": "G",
    "read_counts": "path, G=None, *, dayfirst=None, duplicates=None, decimal=None, "
    "sheet=None, encoding=None, timezone=None, step=None, time=None, station=None, "
    "entries=None, exits=None, count=None, missing=None, header=None, transpose=False, "
    "cumulative=False, rename=None, unknown='error', columns=None",
    "read_network": (
        "path, names='auto', *, graph=None, routes=None, modes=None, stations=None, "
        "directed=None, encoding=None, snap=None"
    ),
    "residuals": f"G, y, {SHARED.format('auto')}, {INPUTS}, width=None, {SAMPLING}",
    "save": "G, path",
    "simulate": f"G, steps, seed=None, *, index=None, {INPUTS}, progress=None",
    "smooth": f"G, y, {GRAPH}, sweeps=None, {DASK}, {INPUTS}, width=None, states=None, seed=None",
    "station_groups": "G, by, flow='in'",
    "suggest_partition": "G, radius=1, budget=None",
    "transport_graph": "network, states=4, emission=Poisson(rate=None), flows=('in', 'out')",
    "plot.diagnosis": "G, diagnosis, *, ax=None",
    "plot.factor_graph": "G, *, partition=None, ax=None",
    "plot.forecast": "forecast, y=None, factor=None, *, level=0.95, window='auto', ax=None",
    "plot.history": "result, *, ax=None",
    "plot.neighbourhood": "G, block, radius=1, *, ax=None",
    "plot.network": "G, values=None, *, label=None, row=None, ax=None",
    "plot.posterior": "posterior, variables=None, *, window='auto', ax=None",
    "plot.residuals": "residuals, factor=None, *, lags=None, ax=None",
    "theory.constants": "G, radius, partition=None",
    "theory.local_total_variation": "p, q, variables",
    "theory.update_bound": "G, y, radius=1, partition=None, *, size=1, beta=None, correlation=0.0",
}

# What each error derives from.
ERRORS = {
    "FGFilterError": ValueError,
    "ModelError": fg.FGFilterError,
    "ObservationError": fg.FGFilterError,
    "ImpossibleObservationError": fg.ObservationError,
    "TooExpensiveError": fg.FGFilterError,
    "FileFormatError": fg.FGFilterError,
}

TUPLES = {
    "Simulation": ("states", "observations"),
    "theory.Constants": ("n", "upsilon", "upsilon2", "upsilon_tilde", "a", "b"),
}

EMISSION = [
    "cdf(y, *x)",
    "degrees_of_freedom(fixed)",
    "discrete",
    "mean(*x)",
    "parameters",
    "randomise(rng, fixed)",
    "sample(rng, *x)",
    "start(y, *x)",
    "statistics(y, weights, *x)",
    "update(statistics, fixed, prior)",
]


def with_gain(*methods):
    return [f"{m[:-1]}, gain=1.0)" if m.partition("(")[0] in methods else m for m in EMISSION]


SUMS = with_gain("cdf", "mean", "sample", "start", "statistics")
MEMBERS = {
    "Emission": EMISSION,
    "Gaussian": [*SUMS, "scale", "variance", "season"],
    "Poisson": [*SUMS, "rate", "season"],
    "NegativeBinomial": [*SUMS, "rate", "dispersion", "season"],
    "ZeroInflatedPoisson": [*SUMS, "rate", "zero_probability", "season"],
    "LinearGaussian": [*EMISSION, "effects", "covariance"],
    "Categorical": [*EMISSION, "table"],
    "StateDistribution": [*EMISSION, "distribution"],
    "StateGaussian": [*SUMS, "means", "covariances", "kind"],
    "StatePoisson": [*SUMS, "rates"],
    "StateRegression": [
        *(name for name in EMISSION if not name.startswith("mean(")),
        "mean(*x, covariates=None, earlier=())",
        *("intercepts", "coefficients", "variances", "lags"),
    ],
    "Logit": ["matrix", "coefficients"],
    "SemiMarkov": ["matrix", "durations"],
    "Learnable": [*with_gain("start", "statistics"), "function", "bounds"],
    "Gain": ["coefficients", "reference", "holidays", "seasons", "exposure", "memory"],
    "Season": ["profile", "period", "timezone"],
    "Diagnosis": ["error", "by_variable"],
    "PreparedModel": ["to_graph()"],
    "Posterior": [
        "method",
        "pruned",
        "error",
        "variables",
        "index",
        "marginals",
        "initial",
        "log_likelihood",
        "joint(variables)",
        "mean()",
        "sample(n=1, seed=None, *, progress=None)",
    ],
    "FitResult": [
        "method",
        "model",
        "coefficients",
        "history",
        "stop_reason",
        "runs",
        "restart",
        "log_likelihood",
        "degrees_of_freedom",
        "aic",
        "bic",
        "summary(bootstrap=0, *, level=0.95, seed=None, progress=None, client=None)",
    ],
    "Summary": [
        "transitions",
        "transition_coefficients",
        "durations",
        "initial",
        "emissions",
        "coefficients",
        "stationary",
        "coupling",
        "dwell_times",
        "replicates",
    ],
    "Forecast": [
        "method",
        "mean",
        "interval(level=0.95, *, progress=None)",
        "sample(n=1, seed=None, *, progress=None)",
        "log_score(y)",
        "cdf(y)",
        "totals(groups=None, every=None)",
    ],
    "Stream": [
        f"update(row, label=None, *, {INPUTS}, states=None)",
        f"extend(table, *, {INPUTS}, states=None)",
        f"forecast(steps, *, scenario=None, {INPUTS})",
        "recent()",
        "method",
        "log_likelihood",
    ],
    "Plan": [
        "cost",
        "dense_cost",
        "largest_table",
        "radius",
        "blocks",
        "costliest_block",
        "explain(block)",
    ],
}

NETWORK = "NETWORK --names --graph --routes --modes --stations --directed --no-directed --snap"
COUNTS = (
    "COUNTS --dayfirst --no-dayfirst --duplicates --decimal --sheet --encoding --timezone --step "
    "--time --station --entries --exits --count --missing --header --no-header --transpose "
    "--columns --cumulative --rename --unknown --unmatched --covariates --categorical --exposure"
)
OUTPUT, QUIET = "-o --output", "-q --quiet"
COMPUTATION = "--radius --method --width --sweeps --seed --budget --workers"
TABLE = f"MODEL {COUNTS} {OUTPUT} {QUIET} {COMPUTATION} --long --plot --map --row --window"
COMMANDS = {
    "report": f"{NETWORK.replace('NETWORK', '--network')} {COUNTS} {OUTPUT} {QUIET} --holidays "
    "--flows",
    "fit": f"{NETWORK} {COUNTS} {OUTPUT} {QUIET} {COMPUTATION} --scheduler --shards --plot "
    "--season --states --flows --emission --max-iter --tol --prior --restarts "
    "--holidays --memory",
    "predict": f"{TABLE} --factor --level",
    "forecast": f"{TABLE} --factor --level --steps --close --add --group --group-by --every",
    "smooth": f"{TABLE} --segment --scheduler --shards",
    "anomalies": f"MODEL {COUNTS} {OUTPUT} {QUIET} {COMPUTATION} --long --rate",
    "evaluate": f"MODEL {COUNTS} {OUTPUT} {QUIET} {COMPUTATION} --long --start --horizons --level",
    "diagnose": f"MODEL {COUNTS} {OUTPUT} {QUIET} {COMPUTATION} --long --map",
    "plan": f"{NETWORK} --encoding {QUIET} --radius --states --flows",
    "show": f"{NETWORK} --encoding {OUTPUT} {QUIET} --around --radius",
    "demo": f"{OUTPUT} --seed",
}


def arguments(function):
    """Return a signature as text, without its annotations and brackets."""
    given = inspect.signature(function).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in given]))[1:-1]


def example(name):
    G, y = models.small()

    class Own(fg.Emission):
        def __call__(self, y, *x):
            return 0.0

    makers = {
        "StateDistribution": lambda: fg.StateDistribution("norm"),
        "Emission": Own,
        "Learnable": lambda: fg.Learnable(lambda y, x, gain: 0.0, gain=1.0),
        "Logit": lambda: fg.Logit(None, {"rain": None}),
        "SemiMarkov": lambda: fg.SemiMarkov(None, 5),
        "Season": lambda: fg.Season([1.0, 2.0]),
        "PreparedModel": lambda: fg.prepare(G),
        "Posterior": lambda: fg.smooth(G, y),
        "FitResult": lambda: fg.fit(G, y, max_iter=1),
        "Summary": lambda: fg.fit(G, y, max_iter=1).summary(),
        "Forecast": lambda: fg.predict(G, y),
        "Stream": lambda: fg.Stream(G),
        "Diagnosis": lambda: fg.diagnose(G, y),
        "Plan": lambda: fg.plan(G),
    }
    return makers.get(name, getattr(fg, name))()


def help_of(command, capsys):
    with pytest.raises(SystemExit):
        parse([*command, "--help"])
    return capsys.readouterr().out


def listed(text):
    """Return the arguments and flags that begin the entries of a help text."""
    entries = re.findall(r"^  (-\S+(?: \S+)*|[A-Z]+(?=  ))", text, flags=re.MULTILINE)
    flags = [re.findall(r"(?:^|, )(-[-a-z]+)", entry) or [entry] for entry in entries]
    return [flag for group in flags for flag in group]


@pytest.mark.parametrize("prefix", ["", "plot", "theory"])
def test_the_names_on_show_are_those_pinned_here(prefix):
    module = getattr(fg, prefix) if prefix else fg
    names = [
        name.rpartition(".") for name in {*SIGNATURES, *ERRORS, *TUPLES, *MEMBERS, "plot", "theory"}
    ]
    pinned = sorted(name for home, _, name in names if home == prefix)
    assert sorted(module.__all__) == pinned
    assert [name for name in dir(module) if not name.startswith("_")] == pinned


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_names_order_and_defaults(name):
    assert arguments(attrgetter(name)(fg)) == SIGNATURES[name]


@pytest.mark.parametrize("name", MEMBERS)
def test_objects_have_these_members_and_no_others(name):
    made = example(name)
    members = {member: getattr(made, member) for member in dir(made) if not member.startswith("_")}
    found = [
        f"{member}({arguments(value)})" if inspect.ismethod(value) else member
        for member, value in members.items()
    ]
    assert isinstance(made, getattr(fg, name))
    assert sorted(found) == sorted(MEMBERS[name])


@pytest.mark.parametrize("name", TUPLES)
def test_named_tuples_keep_their_order(name):
    assert attrgetter(name)(fg)._fields == TUPLES[name]


@pytest.mark.parametrize("name", ERRORS)
def test_errors_keep_their_family(name):
    assert getattr(fg, name).__bases__ == (ERRORS[name],)


def test_the_subcommands_are_those_pinned_here(capsys):
    text = help_of([], capsys)
    assert re.findall(r"^    ([a-z]+)\b", text, flags=re.MULTILINE) == list(COMMANDS)
    assert listed(text) == ["-h", "--help", "--version"]


@pytest.mark.parametrize("command", COMMANDS)
def test_a_subcommand_keeps_its_flags_and_the_order_of_its_files(command, capsys):
    found, pinned = listed(help_of([command], capsys)), COMMANDS[command].split()
    assert sorted(found) == sorted([*pinned, "-h", "--help"])
    assert list(filter(str.isupper, found)) == list(filter(str.isupper, pinned))
