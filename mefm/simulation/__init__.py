"""The paper's simulation design, measures of accuracy and a Monte Carlo runner."""

from mefm.simulation.design import Simulation, simulate
from mefm.simulation.markov import Sparsity

__all__ = ["Simulation", "Sparsity", "simulate"]
