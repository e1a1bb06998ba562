"""Main effect factor models for matrix time series."""

from importlib import import_module
from typing import TYPE_CHECKING

from mefm import datasets, simulation
from mefm.data.panel import as_panel
from mefm.data.reading import read_panel
from mefm.data.transforms import from_growth, log_growth, standardize
from mefm.data.trimming import trim
from mefm.estimators.identification import Custom, Linear, Quantile, Reference
from mefm.estimators.tucker import TuckerComponents, from_tucker
from mefm.model.effects_test import MainEffectsTest, main_effects_test
from mefm.model.fitting import fit, select_rank
from mefm.model.loading import load
from mefm.model.plain_model import PlainResults, fit_plain
from mefm.model.results import MEFMResults
from mefm.model.sparse_results import SparseResults
from mefm.simulation import Sparsity, simulate

__version__ = "0.1.0"

__all__ = [
    "Custom",
    "Linear",
    "MEFMResults",
    "MainEffectsTest",
    "PlainResults",
    "Quantile",
    "Reference",
    "SparseResults",
    "Sparsity",
    "TuckerComponents",
    "as_panel",
    "dafl",
    "datasets",
    "fit",
    "fit_plain",
    "from_growth",
    "from_tucker",
    "load",
    "log_growth",
    "main_effects_test",
    "plots",
    "read_panel",
    "select_rank",
    "simulate",
    "simulation",
    "standardize",
    "trim",
]

# These two need numba and matplotlib, which are slow to import, so they load on first use.
if TYPE_CHECKING:
    from mefm import plots
    from mefm.estimators.fused_lasso import dafl
else:

    def __getattr__(name):
        if name == "plots":
            return import_module("mefm.plots")
        if name == "dafl":
            return import_module("mefm.estimators.fused_lasso").dafl
        raise AttributeError(f"module 'mefm' has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__})
