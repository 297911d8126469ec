"""Factorial hidden Markov models on networks.

The names in ``__all__`` are the public interface. Every other module and name is private.
"""

from contextlib import suppress as _suppress
from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from .migrations import ReleaseModules as _ReleaseModules

# pandas and SciPy are loaded on first use and need this module, which cannot be loaded once the
# main thread has ended.
with _suppress(RuntimeError):
    _import_module("concurrent.futures.thread")

if _TYPE_CHECKING:
    from . import plot as plot
    from . import theory as theory
    from .api.decoding import decode as decode
    from .api.diagnosing import diagnose as diagnose
    from .api.fit_result import FitResult as FitResult
    from .api.fitting import fit as fit
    from .api.imputing import impute as impute
    from .api.partitions import suggest_partition as suggest_partition
    from .api.planning import Plan as Plan
    from .api.planning import plan as plan
    from .api.smoothing import filter as filter
    from .api.smoothing import smooth as smooth
    from .diagnosis.diagnosis import Diagnosis as Diagnosis
    from .emissions.categorical import Categorical as Categorical
    from .emissions.contract import Emission as Emission
    from .emissions.gaussian import Gaussian as Gaussian
    from .emissions.learnable import Learnable as Learnable
    from .emissions.linear_gaussian import LinearGaussian as LinearGaussian
    from .emissions.negative_binomial import NegativeBinomial as NegativeBinomial
    from .emissions.poisson import Poisson as Poisson
    from .emissions.state_gaussian import StateGaussian as StateGaussian
    from .emissions.state_poisson import StatePoisson as StatePoisson
    from .emissions.zero_inflated import ZeroInflatedPoisson as ZeroInflatedPoisson
    from .errors import FGFilterError as FGFilterError
    from .errors import FileFormatError as FileFormatError
    from .errors import ImpossibleObservationError as ImpossibleObservationError
    from .errors import ModelError as ModelError
    from .errors import ObservationError as ObservationError
    from .errors import TooExpensiveError as TooExpensiveError
    from .forecasting.evaluate import evaluate as evaluate
    from .forecasting.forecast import Forecast as Forecast
    from .forecasting.functions import forecast as forecast
    from .forecasting.functions import predict as predict
    from .forecasting.simulate import Simulation as Simulation
    from .forecasting.simulate import simulate as simulate
    from .forecasting.stream import Stream as Stream
    from .forecasting.unusual import anomalies as anomalies
    from .gain.parameters import Gain as Gain
    from .gain.season import Season as Season
    from .graphs.builders import edge_factors as edge_factors
    from .graphs.builders import node_factors as node_factors
    from .graphs.logit import Logit as Logit
    from .graphs.neighbourhoods import neighbourhood as neighbourhood
    from .io.counts.read import read_counts as read_counts
    from .io.models.files import load as load
    from .io.models.files import save as save
    from .io.networks.read import read_network as read_network
    from .learning.summary import Summary as Summary
    from .methods.posterior import Posterior as Posterior
    from .transport.builder import transport_graph as transport_graph
    from .transport.scenarios import add_segment as add_segment
    from .transport.scenarios import close_segment as close_segment

__version__ = "0.2.0"

_ReleaseModules.install()

# Each name loads on first use, so that a program pays only for the libraries that it needs.
_HOMES = {
    "errors": (
        "FGFilterError",
        "FileFormatError",
        "ImpossibleObservationError",
        "ModelError",
        "ObservationError",
        "TooExpensiveError",
    ),
    "emissions.categorical": ("Categorical",),
    "emissions.contract": ("Emission",),
    "emissions.learnable": ("Learnable",),
    "emissions.linear_gaussian": ("LinearGaussian",),
    "emissions.negative_binomial": ("NegativeBinomial",),
    "emissions.state_gaussian": ("StateGaussian",),
    "emissions.state_poisson": ("StatePoisson",),
    "gain.season": ("Season",),
    "emissions.zero_inflated": ("ZeroInflatedPoisson",),
    "api.decoding": ("decode",),
    "api.diagnosing": ("diagnose",),
    "diagnosis.diagnosis": ("Diagnosis",),
    "api.partitions": ("suggest_partition",),
    "forecasting.stream": ("Stream",),
    "emissions.gaussian": ("Gaussian",),
    "emissions.poisson": ("Poisson",),
    "graphs.builders": ("edge_factors", "node_factors"),
    "graphs.logit": ("Logit",),
    "graphs.neighbourhoods": ("neighbourhood",),
    "transport.scenarios": ("add_segment", "close_segment"),
    "transport.builder": ("transport_graph",),
    "api.smoothing": ("filter", "smooth"),
    "api.planning": ("Plan", "plan"),
    "methods.posterior": ("Posterior",),
    "api.fitting": ("fit",),
    "api.imputing": ("impute",),
    "api.fit_result": ("FitResult",),
    "learning.summary": ("Summary",),
    "forecasting.functions": ("forecast", "predict"),
    "forecasting.unusual": ("anomalies",),
    "forecasting.evaluate": ("evaluate",),
    "gain.parameters": ("Gain",),
    "forecasting.forecast": ("Forecast",),
    "forecasting.simulate": ("Simulation", "simulate"),
    "io.counts.read": ("read_counts",),
    "io.models.files": ("load", "save"),
    "io.networks.read": ("read_network",),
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
        value = globals()[name] = getattr(_import_module(f".{_HOME_OF[name]}", __name__), name)
        return value
