"""Conditioning: fit an assessment to tidy tables, and write the posterior that a study reads."""

from importlib.util import find_spec

from mse_pipeline.errors import InputError

if not (find_spec("jax") and find_spec("numpyro")):
    raise InputError("conditioning needs the extra `condition`: pip install '.[condition]'")
