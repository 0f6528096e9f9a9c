"""The shared equations against their definitions, and their forms against each other."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from operating_models import equations


@pytest.mark.parametrize("total", [1e-9, 9e-4, 2e-3, 0.7, 12])
def test_every_form_of_baranovs_equation_is_the_integral_of_the_catch(total):
    alive = quad(lambda time: math.exp(-total * time), 0, 1)[0]
    deaths = 50 * equations.share_dying(total)
    assert equations.baranov_catch(deaths, total / 4, total) == pytest.approx(
        50 * total / 4 * alive, rel=1e-12, abs=0
    )
    assert equations.mean_alive(total) == pytest.approx(alive, rel=1e-12)
    mean, slope = equations.mean_alive_and_slope(total, math.exp(-total))
    assert mean == pytest.approx(alive, rel=1e-12)
    exact = quad(lambda time: -time * math.exp(-total * time), 0, 1)[0]
    assert slope == pytest.approx(exact, rel=1e-3)


def test_a_beverton_holt_curve_has_its_steepness():
    a, b = equations.beverton_holt_coefficients(0.7, 30, 600)
    spawners = np.array([600, 120])
    assert a * spawners / (b + spawners) == pytest.approx([30, 0.7 * 30])


@pytest.mark.parametrize("library", [np, math])
@pytest.mark.parametrize("power", [1, 0.4])
def test_a_ricker_curve_has_its_steepness(library, power):
    a, b = equations.ricker_coefficients(1.3, 20, 600, power, library)
    spawners = np.array([600, 120])
    assert a * spawners * np.exp(-b * spawners**power) == pytest.approx([30, 1.3 * 30])
