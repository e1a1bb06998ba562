"""Main effect factor models for matrix time series."""

from mefm.estimators.identification import Custom, Linear, Quantile, Reference

__version__ = "0.1.0"

__all__ = ["Custom", "Linear", "Quantile", "Reference"]
