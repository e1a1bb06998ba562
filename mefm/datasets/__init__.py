"""Real panels: one that ships with the package, and four built from their publishers."""

from mefm.datasets.departures import flights

__all__ = ["flights"]
