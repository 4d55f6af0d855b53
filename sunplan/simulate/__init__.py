"""Simulated meters, weather forecasts and prices, for the demo and the benchmarks.

A value depends only on the site and the time, so a workspace can be carried on later without a seam.
"""

from sunplan.simulate.batches import simulated_batches

__all__ = ["simulated_batches"]
