"""Each log posterior against a plain version written from the papers, from the same files."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mse_pipeline.conditioning.equations.numerics import jax, normal_cdf
from mse_pipeline.conditioning.equations.priors import Estimated, Space
from mse_pipeline.conditioning.reading.assessment_file import load_assessment
from tests.mse_pipeline.conditioning import small
from tests.mse_pipeline.conditioning.simulated import ANCHOVY, empty_model
from tests.reference import anchovy_assessment, sardine_assessment

REFERENCES = {"anchovy": anchovy_assessment, "sardine": sardine_assessment}
BOTH = ["juvenile", "adult"]
CASES = [
    ("anchovy", {}),
    (
        "anchovy",
        {
            "recruitment": "ricker",
            "varying_mortality": BOTH,
            "catch_selectivity": "logistic",
            "surveys": {"november": 11, "spring": 4.5},
        },
    ),
    (
        "anchovy",
        {
            "recruitment": "hockey_stick",
            "second_curve_from": 2000,
            "survey_selectivity": "step",
            "adult_mortality": {"1984": 0.9, "2000": 1.2},
        },
    ),
    (
        "anchovy",
        {
            "recruitment": "modified_ricker",
            "catch_selectivity": "double_logistic",
            "annual_weight": False,
        },
    ),
    (
        "sardine",
        {
            "recruitment": "hockey_stick",
            "selectivity_changes": [[2005], [2003, 2009]],
            "fast_growth_until": 0.5,
            "varying_mortality": ["adult"],
        },
    ),
    (
        "sardine",
        {
            "prevalence": False,
            "length_variance": "annual",
            "annual_weight": True,
            "fast_growth_until": 1,
        },
    ),
    ("sardine", {"components": 1, "recruitment": "hockey_stick"}),
]


def tables_for(kind, components, spring):
    settings = {"components": 1} if components == 1 else {}
    if spring:
        settings["surveys"] = {"november": 11, "spring": 4.5}
    tables = small.simulated_tables(kind, **settings)
    year = small.YEARS[kind][0] + 3
    tables = {
        name: [r for r in rows if r["year"] != year or name == "catches"]
        for name, rows in tables.items()
    }
    for row in tables["surveys"]:
        if row["survey"] == "november" and row["year"] % 2:
            row["mean_weight"] = 11 if kind == "anchovy" else 35
    tables["catches"][9]["catch"] *= 1000  # more than there is
    tables["surveys"][0]["estimate"] *= 30  # an outlier
    return tables


@pytest.fixture(params=CASES, ids=lambda case: f"{case[0]}-{'-'.join(case[1])}"[:50])
def case(request, tmp_path):
    """A case's kind, settings and tables, its log posterior, and a point near the start."""
    kind, settings = request.param
    if kind == "sardine":
        settings = {"selectivity_changes": [[2004], []], **settings}
    tables = tables_for(kind, settings.get("components", 2), "surveys" in settings)
    plan = load_assessment(small.assessment(tmp_path, kind, tables, settings))
    target = plan.variants["base"].target()
    x = target.space.unbounded()
    x += 0.02 * np.random.default_rng(2).standard_normal(len(x))
    return kind, settings, tables, target, x


def test_it_agrees_with_the_plain_version(tmp_path, case):
    kind, settings, tables, target, x = case
    p, state, terms = target.describe(x)
    frames = {name: pd.read_csv(tmp_path / f"{name}.csv", comment="#") for name in tables}
    rows = {
        name: frame.replace({np.nan: None}).to_dict("records") for name, frame in frames.items()
    }
    own = target.model.settings.model_dump(include=set(settings))
    first, last = small.YEARS[kind]
    plain = REFERENCES[kind].evaluate({"first_year": first, "last_year": last, **own}, rows, p)
    for name in ("biomass", "spawning_biomass"):
        np.testing.assert_allclose(state[name].squeeze(), np.squeeze(plain.pop(name)), rtol=1e-9)
    assert terms["shortfall"] > 0
    assert {name: float(terms.get(name, 0)) for name in plain | terms} == pytest.approx(
        plain, rel=1e-8
    )


@pytest.mark.slow
def test_its_gradient_agrees_with_differences(case):
    *_, target, x = case
    slope = target.gradient(x)[1]
    differences = [
        target.gradient(x + h)[0] - target.gradient(x - h)[0] for h in 1e-6 * np.eye(len(x))
    ]
    np.testing.assert_allclose(slope, np.array(differences) / 2e-6, rtol=1e-4, atol=1e-3)


def test_the_normal_integral():
    z = np.append(np.linspace(-12, 12, 2001), [-1e4, 1e4])
    np.testing.assert_allclose(normal_cdf(z), stats.norm.cdf(z), atol=1e-14, rtol=1e-10)


@pytest.mark.parametrize(
    ("estimated", "expected"),
    [
        (Estimated("", "uniform", 2, 5), stats.uniform(2, 3)),
        (Estimated("", "beta", 1.5, 3.5, low=0, high=1), stats.beta(1.5, 3.5)),
        (Estimated("", "normal", 1, 2, low=0), stats.truncnorm(-0.5, np.inf, 1, 2)),
    ],
)
def test_the_unbounded_density_is_the_prior(estimated, expected):
    values, prior, jacobian = jax.vmap(Space({"a": estimated}).natural)(
        np.linspace(-25, 25, 20001)[:, None]
    )
    weights = np.exp(-prior - jacobian)
    moments = [np.average(values["a"] ** k, weights=weights) for k in (1, 2)]
    assert moments == pytest.approx([expected.moment(1), expected.moment(2)], rel=1e-6)


def test_table_4s_growth_gives_the_papers_biomass_per_recruit():
    model = empty_model("anchovy", 2000, 2004)
    p = {
        name: each.spread(ANCHOVY.get(name, each.initial))
        for name, each in model.parameters().items()
    }
    state = jax.jit(model.state)(p, model.data)
    assert state["per_recruit"] == pytest.approx(5.16, rel=0.01)
    assert state["curve"][0, :2] == pytest.approx(np.array([1349, 1719]), rel=0.025)
    np.testing.assert_allclose(
        state["maturity"][0, 0, 1:], [0.384, 0.668, 0.694, 0.696], atol=0.002
    )
