"""The paper's simulation design, measures of accuracy and a Monte Carlo runner."""

from mefm.simulation.design import Simulation, simulate
from mefm.simulation.markov import Sparsity
from mefm.simulation.metrics import (
    exact_recovery_rate,
    improvement,
    mse,
    sensitivity,
    space_distance,
    specificity,
)
from mefm.simulation.runner import monte_carlo, replicate

__all__ = [
    "Simulation",
    "Sparsity",
    "exact_recovery_rate",
    "improvement",
    "monte_carlo",
    "mse",
    "replicate",
    "sensitivity",
    "simulate",
    "space_distance",
    "specificity",
]
