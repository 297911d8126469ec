"""Factorial hidden Markov models on networks.

The names in ``__all__`` are the public interface. Every other module and name is private.
"""

from contextlib import suppress as _suppress
from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from .migrations import ReleaseModules as _ReleaseModules
from .runtime.collector import collector_paused as _collector_paused
from .version import __version__ as __version__

# pandas and SciPy are loaded on first use and need this module, which cannot be loaded once the
# main thread has ended.
with _suppress(RuntimeError):
    _import_module("concurrent.futures.thread")

if _TYPE_CHECKING:
    from . import plot as plot
    from . import theory as theory
    from .api.anomalies import anomalies as anomalies
    from .api.checking import residuals as residuals
    from .api.comparing import compare as compare
    from .api.decoding import decode as decode
    from .api.diagnosing import diagnose as diagnose
    from .api.evaluating import evaluate as evaluate
    from .api.fit_result import FitResult as FitResult
    from .api.fitting import fit as fit
    from .api.imputing import impute as impute
    from .api.partitions import suggest_partition as suggest_partition
    from .api.planning import Plan as Plan
    from .api.planning import plan as plan
    from .api.predicting import forecast as forecast
    from .api.predicting import predict as predict
    from .api.preparing import prepare as prepare
    from .api.simulating import Simulation as Simulation
    from .api.simulating import simulate as simulate
    from .api.smoothing import filter as filter
    from .api.smoothing import smooth as smooth
    from .api.streaming import Stream as Stream
    from .chains.coupled import Conditional as Conditional
    from .chains.coupled import Contagion as Contagion
    from .chains.logit import Logit as Logit
    from .chains.semi_markov import SemiMarkov as SemiMarkov
    from .diagnosis.diagnosis import Diagnosis as Diagnosis
    from .emissions.contract import Emission as Emission
    from .emissions.families.categorical import Categorical as Categorical
    from .emissions.families.gaussian import Gaussian as Gaussian
    from .emissions.families.learnable import Learnable as Learnable
    from .emissions.families.linear_gaussian import LinearGaussian as LinearGaussian
    from .emissions.families.negative_binomial import NegativeBinomial as NegativeBinomial
    from .emissions.families.poisson import Poisson as Poisson
    from .emissions.families.state_distribution import StateDistribution as StateDistribution
    from .emissions.families.state_gaussian import StateGaussian as StateGaussian
    from .emissions.families.state_poisson import StatePoisson as StatePoisson
    from .emissions.families.state_regression import StateRegression as StateRegression
    from .emissions.families.zero_inflated import ZeroInflatedPoisson as ZeroInflatedPoisson
    from .errors import FGFilterError as FGFilterError
    from .errors import FileFormatError as FileFormatError
    from .errors import ImpossibleObservationError as ImpossibleObservationError
    from .errors import ModelError as ModelError
    from .errors import ObservationError as ObservationError
    from .errors import TooExpensiveError as TooExpensiveError
    from .forecasting.forecast import Forecast as Forecast
    from .gain.parameters import Gain as Gain
    from .gain.season import Season as Season
    from .graphs.builders import couple as couple
    from .graphs.builders import edge_factors as edge_factors
    from .graphs.builders import node_factors as node_factors
    from .graphs.neighbourhoods import neighbourhood as neighbourhood
    from .graphs.prepared import PreparedModel as PreparedModel
    from .io.counts.read import read_counts as read_counts
    from .io.models.files import load as load
    from .io.models.files import save as save
    from .io.networks.read import read_network as read_network
    from .learning.summary import Summary as Summary
    from .methods.posterior import Posterior as Posterior
    from .transport.builder import transport_graph as transport_graph
    from .transport.links import station_groups as station_groups
    from .transport.scenarios import add_segment as add_segment
    from .transport.scenarios import close_segment as close_segment


_ReleaseModules.install()

# Each name loads on first use, so that a program pays only for the libraries that it needs.
_HOMES = {
    "api.anomalies": ("anomalies",),
    "api.checking": ("residuals",),
    "api.comparing": ("compare",),
    "api.decoding": ("decode",),
    "api.diagnosing": ("diagnose",),
    "api.evaluating": ("evaluate",),
    "api.fit_result": ("FitResult",),
    "api.fitting": ("fit",),
    "api.imputing": ("impute",),
    "api.partitions": ("suggest_partition",),
    "api.planning": ("Plan", "plan"),
    "api.predicting": ("forecast", "predict"),
    "api.preparing": ("prepare",),
    "api.simulating": ("Simulation", "simulate"),
    "api.smoothing": ("filter", "smooth"),
    "api.streaming": ("Stream",),
    "chains.coupled": ("Conditional", "Contagion"),
    "chains.logit": ("Logit",),
    "chains.semi_markov": ("SemiMarkov",),
    "diagnosis.diagnosis": ("Diagnosis",),
    "emissions.contract": ("Emission",),
    "emissions.families.categorical": ("Categorical",),
    "emissions.families.gaussian": ("Gaussian",),
    "emissions.families.learnable": ("Learnable",),
    "emissions.families.linear_gaussian": ("LinearGaussian",),
    "emissions.families.negative_binomial": ("NegativeBinomial",),
    "emissions.families.poisson": ("Poisson",),
    "emissions.families.state_distribution": ("StateDistribution",),
    "emissions.families.state_gaussian": ("StateGaussian",),
    "emissions.families.state_poisson": ("StatePoisson",),
    "emissions.families.state_regression": ("StateRegression",),
    "emissions.families.zero_inflated": ("ZeroInflatedPoisson",),
    "errors": (
        "FGFilterError",
        "FileFormatError",
        "ImpossibleObservationError",
        "ModelError",
        "ObservationError",
        "TooExpensiveError",
    ),
    "forecasting.forecast": ("Forecast",),
    "gain.parameters": ("Gain",),
    "gain.season": ("Season",),
    "graphs.builders": ("couple", "edge_factors", "node_factors"),
    "graphs.neighbourhoods": ("neighbourhood",),
    "graphs.prepared": ("PreparedModel",),
    "io.counts.read": ("read_counts",),
    "io.models.files": ("load", "save"),
    "io.networks.read": ("read_network",),
    "learning.summary": ("Summary",),
    "methods.posterior": ("Posterior",),
    "transport.builder": ("transport_graph",),
    "transport.links": ("station_groups",),
    "transport.scenarios": ("add_segment", "close_segment"),
}
_MODULES = ("plot", "theory")
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = sorted([*_HOME_OF, *_MODULES])


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return _import_module(f".{name}", __name__)
        if name not in _HOME_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        with _collector_paused():
            home = _import_module(f".{_HOME_OF[name]}", __name__)
        value = globals()[name] = getattr(home, name)
        return value
