"""A seeded population with rare, late-labeled fraud, for the demo, tests and benchmarks."""

from tipoff.simulation.population import Population, simulate

__all__ = ["Population", "simulate"]
