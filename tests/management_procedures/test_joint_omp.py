import math

import numpy as np
import pytest

from management_procedures import Observed
from management_procedures.rules.joint_omp import JointOmp
from management_procedures.rules.joint_omp_two_area import JointOmpTwoArea
from mse_pipeline.loop.manager import fishery_of
from operating_models.south_africa.sardine_anchovy import SardineAnchovy

FISHERY = fishery_of(SardineAnchovy().declare())


def decide(rule, s, a, ns, na, t, c, r, last_sardine, last_anchovy, west=0.3):
    s, a, ns, na, t, c, r, last_sardine, last_anchovy = (
        np.array(x, float, ndmin=1) for x in (s, a, ns, na, t, c, r, last_sardine, last_anchovy)
    )
    before = {
        "sardine_survey[west]": s * west,
        "sardine_survey[south]": s * (1 - west),
        "sardine_survey": s,
    }
    before |= {"anchovy_survey": a, "sardine_tac": last_sardine, "anchovy_tac": last_anchovy}
    initial = rule.initial(Observed(2016, len(s), FISHERY, {2015: before}))
    initial = {name: np.broadcast_to(value, len(s)) for name, value in initial.items()}
    now = {f"initial_{name}": value for name, value in initial.items()} | {
        "sardine_recruit_survey[west]": ns,
        "anchovy_recruit_survey": na,
        "recruit_survey_timing": t,
        "anchovy_catch_before_survey": c,
        "bycatch_ratio": r,
    }
    return initial, rule.revise(
        Observed(2016, len(s), FISHERY, {2015: before, 2016: now}, True), initial
    )


def test_reproduces_the_2016_limits():
    initial, final = decide(
        JointOmp(), 363.23, 1944.26, 0.811, 118.075, 1.233, 20.777, 0.05605, 83, 450
    )
    published = {
        "sardine_tac": (64.563, 64.928),
        "small_sardine_allowance": (4.519, 4.545),
        "anchovy_tac": (254.483, 354.326),
        "bycatch_allowance": (25.866, 31.463),
    }
    for name, values in published.items():
        assert (initial[name][0], final[name][0]) == pytest.approx(values, abs=0.01), name


def plain_omp(s, a, ns, na, t, c, r, last_sardine, last_anchovy):
    """The table in docs/reference/rules.md, for one replicate."""

    def drop(biomass, level):
        return max(0, (biomass / level - 0.25) / 0.75) ** 2

    whole = min(max(0.0869 * s, 90, 0.8 * min(last_sardine, 255)), 500)
    if s >= 600:
        sardine = whole, whole
    elif s >= 300:
        first = whole / 2 * (1 + ((s - 300) / 300) ** 0.535)
        sardine = first, min(first + (ns / 13.74) ** 1.5 * (whole - first), 1.1 * whole, 500)
    else:
        first = 90 * drop(s, 300) / 2
        sardine = first, first * (1 + 1.2 * min(1, ns / 16.48))

    def limited(tac):
        free = min(tac, 450)
        held = max(free, 120, 0.75 * min(last_anchovy, 330))
        if a < 600:
            return free * drop(a, 600)
        return held if a >= 700 else free + (a - 600) / 100 * (held - free)

    recruits = (na * math.exp(1.2 * t / 12) + c) * math.exp(0.6)
    one = limited(0.889 * 0.85 * 300 * (0.7 + 0.3 * a / 1380.28))
    two = max(one, limited(0.889 * 300 * (0.7 * recruits / 217.3 + 0.3 * a / 1380.28)))
    gamma = 0.1 + 0.1 / (1 + math.exp(-math.log(19) * (s - 2000) / 1177.8))
    bycatch = gamma * one, max(gamma, r) * one + r * (two - one)
    return {"sardine_tac": sardine, "anchovy_tac": (one, two), "bycatch_allowance": bycatch}


def random_inputs(size=2000):
    generator = np.random.default_rng(0)
    medians = np.array([500, 800, 8, 100, 0.7, 15, 0.1, 120, 250])
    inputs = medians[:, None] * generator.lognormal(0, 1.2, (9, size))
    inputs[:2, :6] = [[0, 75, 300, 600, 299.999, 1e5], [0, 150, 600, 700, 599.999, 1e5]]
    return inputs


def test_agrees_with_a_plain_version_in_every_branch():
    inputs = random_inputs()
    initial, final = decide(JointOmp(), *inputs)
    for i, one in enumerate(inputs.T):
        for name, expected in plain_omp(*one).items():
            assert (initial[name][i], final[name][i]) == pytest.approx(
                expected, rel=1e-12, abs=1e-12
            )
    np.testing.assert_array_equal(final["sardine_low_biomass"], inputs[0] < 300)
    np.testing.assert_array_equal(final["anchovy_low_biomass"], inputs[1] < 600)


@pytest.mark.parametrize(
    ("parameters", "share"),
    [
        ({}, 0.3),
        ({"west_share_cap": 0.2}, 0.2),
        ({"west_share_cap": 0.5}, 0.3),
        ({"west_share": 0.7}, 0.7),
    ],
)
def test_two_areas_split_the_same_total(parameters, share):
    inputs = random_inputs(200)
    for one, two in zip(
        decide(JointOmp(), *inputs), decide(JointOmpTwoArea(**parameters), *inputs), strict=True
    ):
        for name in ("sardine_tac", "small_sardine_allowance"):
            assert name not in two
            np.testing.assert_allclose(two[f"{name}[west]"], share * one[name])
            np.testing.assert_allclose(two[f"{name}[south]"], (1 - share) * one[name])
