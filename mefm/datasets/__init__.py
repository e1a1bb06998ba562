"""Real panels: two that ship with the package, and four built from their publishers."""

from mefm.datasets.departures import delays, flights
from mefm.datasets.employment import qcew
from mefm.datasets.indicators import oecd
from mefm.datasets.production import state_gdp
from mefm.datasets.trips import taxi
from mefm.datasets.zones import taxi_shapes, taxi_zones

__all__ = [
    "delays",
    "flights",
    "oecd",
    "qcew",
    "state_gdp",
    "taxi",
    "taxi_shapes",
    "taxi_zones",
]
