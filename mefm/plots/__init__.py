"""Figures from labelled tables."""

from mefm.plots.comparisons import initial_and_final, side_by_side
from mefm.plots.diagnostics import cp_curves, loadings, scree
from mefm.plots.heatmaps import heatmap
from mefm.plots.maps import zone_map
from mefm.plots.series import (
    common_norm,
    effect_band,
    factor_series,
    forecast,
    forecast_band,
    zero_share,
)

__all__ = [
    "common_norm",
    "cp_curves",
    "effect_band",
    "factor_series",
    "forecast",
    "forecast_band",
    "heatmap",
    "initial_and_final",
    "loadings",
    "scree",
    "side_by_side",
    "zero_share",
    "zone_map",
]
