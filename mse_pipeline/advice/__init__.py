"""This year's limits, from the same procedure that was tested and a table of real observations."""

from mse_pipeline.advice.decide import Advice, advise

__all__ = ["Advice", "advise"]
