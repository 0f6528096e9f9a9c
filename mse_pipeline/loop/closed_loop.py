"""The closed loop: a model and a procedure take turns, for a whole block of replicates."""

from collections.abc import Callable, Collection

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.loop.manager import Forgotten, Manager
from operating_models import Future, Population
from operating_models.model import Values

Trajectories = dict[str, NDArray[np.float32]]
"""By element name, with shape (years, draws)."""


def run_year(population: Population, manager: Manager, year: int) -> Values:
    """One year. Returns its outputs, limits and flags."""
    limits = manager.decide(year)
    values: dict[str, NDArray[np.float64]] = {}
    if manager.declaration.revises:
        names = manager.initial_names
        mid_season = manager.as_seen(year, population.fish_until_recruit_survey(limits))
        values = {names.get(name, name): value for name, value in {**limits, **mid_season}.items()}
        manager.learn(year, values)
        limits = manager.decide(year, limits)
    values |= limits
    values |= manager.as_seen(year, population.finish_year(limits))
    manager.learn(year, values)
    return values


def run_loop(
    future: Future, new_manager: Callable[[], Manager], elements: Collection[str]
) -> Trajectories:
    """Every year of one procedure, keeping the trajectories of `elements`.

    Most rules read only the last year, and holding older records pushes the model out of the CPU's
    cache. So they are held only on a second try, once a rule has asked for one.
    """
    try:
        return _run_loop(future.start(), new_manager(), elements, short_memory=True)
    except Forgotten:
        return _run_loop(future.start(), new_manager(), elements, short_memory=False)


def _run_loop(
    population: Population, manager: Manager, elements: Collection[str], short_memory: bool
) -> Trajectories:
    draws = len(manager.draws)
    # Rows a power of two apart compete for the same lines of cache, and are slow to transpose.
    # One array for all, since NumPy asks for huge pages only for a large one.
    every = np.empty((len(set(elements)), len(manager.years), draws + 16), np.float32)
    every[..., draws:] = 0
    kept = dict(zip(sorted(set(elements)), every[..., :draws], strict=True))
    outputs = manager.declaration.outputs
    extra = any(e in kept for output in outputs if output.on_request for e in output.elements)
    unset_flags = dict.fromkeys(manager.fishery.flags, np.zeros(draws))
    manager.open_records(population.opening())
    for index, year in enumerate(manager.years):
        values = {**unset_flags, **run_year(population, manager, year)}
        if short_memory:
            manager.forget(year - 1)
        if extra:
            values |= population.on_request()
        with np.errstate(over="ignore"):
            for element, trajectory in kept.items():
                if (value := values[element]).size > draws:  # its last tile is made up
                    value = value.reshape(-1)[:draws]
                trajectory[index].reshape(value.shape)[...] = value
    for element, trajectory in kept.items() if not np.isfinite(every).all() else ():
        if not (finite := np.isfinite(trajectory)).all():
            index, column = np.argwhere(~finite)[0]
            raise FloatingPointError(
                f"the model gave {element} = {trajectory[index, column]} in "
                f"{manager.years[index]}, draw {manager.draws[column]}. Check its parameters"
            )
    return kept
