"""The draws of a container are found, and nothing else in it is taken for them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mse_pipeline as mse
from mse_pipeline.inputs.file import InputFile
from mse_pipeline.inputs.formats.choose import read_chains, read_table
from mse_pipeline.inputs.tables.table import Reading
from tests.mse_pipeline.importing.invented_ices import NULL, R, write_flstock
from tests.mse_pipeline.inputs.test_tables import read, workbook

NAMES = ["h", "n[1]", "n[2]"]
DRAWS = np.random.default_rng(1).random((6, 2, 3))
"""By iteration, chain and parameter."""
STACKED = DRAWS.transpose(1, 0, 2).reshape(12, 3)
FRAME = pd.DataFrame(STACKED, columns=NAMES)
SUMMARY = FRAME.agg(["mean", "std"]).T


def array(values, dimnames=None, kind=(), **more):
    attributes = {"dim": np.array(values.shape), **more}
    attributes |= {"dimnames": dimnames} if dimnames else {}
    return R(values.ravel("F"), attributes | ({"class": list(kind)} if kind else {}))


def frame(table, *kind):
    counted = np.array([-(2**31), -len(table)])
    rows = counted if isinstance(table.index, pd.RangeIndex) else list(table.index)
    columns = {name: each.to_numpy() for name, each in table.items()}
    return R(columns, {"class": [*kind, "data.frame"], "row.names": rows})


def mcmc(values):
    return array(values, (NULL, NAMES), ["mcmc"], mcpar=np.array([101.0, 106, 1]))


BY_CHAIN = array(DRAWS, (NULL, NULL, NAMES))
MCMC_LIST = R((mcmc(DRAWS[:, 0]), mcmc(DRAWS[:, 1])), {"class": ["mcmc.list"]})
TABLE = array(SUMMARY.to_numpy(), (NAMES, ["mean", "sd"]))
SHUFFLED = array(STACKED[::-1], (NULL, NAMES))
WARMED = np.concatenate([DRAWS[:2] + 9, DRAWS])
ADNUTS = {
    "samples": array(WARMED, (NULL, NULL, NAMES)),
    "samples_unbounded": array(WARMED + 1, (NULL, NULL, NAMES)),
    "warmup": np.array([2.0]),
    "covar.est": array(np.cov(STACKED.T)),
    "monitor": frame(SUMMARY),
}
BUGS = {"n.burnin": np.array([3]), "sims.array": BY_CHAIN, "sims.matrix": SHUFFLED}
COUNTERS = {".chain": np.repeat([1, 2], 6), ".iteration": np.tile(np.arange(1, 7), 2)}
STAN_CHAINS = tuple(dict(zip("abc", WARMED[:, k].T, strict=True)) for k in (0, 1))
FITS = {
    "adnuts": R(ADNUTS, {"class": ["adfit", "list"]}),
    "mcmc.list": MCMC_LIST,
    "jagsUI": {"sims.list": {"h": STACKED[::-1, 0]}, "summary": TABLE, "samples": MCMC_LIST},
    "R2jags": {"model": {"a": ["b"]}, "BUGSoutput": BUGS | {"summary": TABLE}},
    "runjags": {"mcmc": MCMC_LIST, "summaries": TABLE},
    "NIMBLE": {f"chain{k + 1}": array(DRAWS[:, k], (NULL, NAMES)) for k in (0, 1)},
    "draws_array": array(
        DRAWS,
        {"iteration": list("123456"), "chain": ["1", "2"], "variable": NAMES},
        ["draws_array", "draws"],
    ),
    "draws_matrix": array(
        STACKED, {"draw": NULL, "variable": NAMES}, ["draws_matrix", "draws"], nchains=np.array([2])
    ),
    "draws_df": frame(FRAME.assign(**COUNTERS), "draws_df", "draws", "tbl_df"),
    "draws_list": R(
        {str(k + 1): dict(zip(NAMES, DRAWS[:, k].T, strict=True)) for k in (0, 1)},
        {"class": ["draws_list", "draws"]},
    ),
    "draws_rvars": R(
        {
            name: R((), {"draws": array(values), "nchains": np.array([2]), "class": ["rvar"]})
            for name, values in (("h", STACKED[:, :1]), ("n", STACKED[:, 1:]))
        },
        {"class": ["draws_rvars", "draws"]},
    ),
    "extract by chain": array(
        DRAWS, {"iterations": NULL, "chains": ["chain:1", "chain:2"], "parameters": NAMES}
    ),
    "stanfit": R(
        None,
        {
            "sim": {"samples": STAN_CHAINS, "warmup2": np.array([2, 2]), "fnames_oi": NAMES},
            "stan_args": ({"method": ["sampling"]},),
            "class": ["stanfit"],
        },
    ),
}


def decoded(path, saved, variable=None):
    """The table of draws in a saved object, or the message that refuses it."""
    try:
        (table,) = read_chains(
            InputFile.of(write_flstock(path, saved)), Reading(variable=variable), 1
        )
    except mse.InputError as error:
        return str(error)
    return pd.DataFrame(dict(zip(table.titles, table.columns, strict=True)))


@pytest.mark.parametrize("name", FITS)
def test_a_fit_gives_its_draws_by_chain_without_warm_up(tmp_path, name):
    workspace = {"fit": FITS[name], "table": TABLE, ".Random.seed": np.arange(626)}
    for file, saved in (("a.rds", FITS[name]), ("a.RData", workspace)):
        found = decoded(tmp_path / file, saved)
        np.testing.assert_array_equal(found[NAMES], STACKED)
        assert found.filter(like="chain").astype(float).squeeze().tolist() == [1] * 6 + [2] * 6


def test_burn_in_and_names_apply_to_what_is_left_of_a_fit(tmp_path):
    file = write_flstock(tmp_path / "a.rds", ADNUTS)
    draws = mse.read_draws(file, burn_in=1, names=list("abc"))
    np.testing.assert_array_equal(draws["c"], DRAWS[1:, :, 2].T.ravel())
    assert draws["chain"].values.tolist() == [1] * 5 + [2] * 5


def test_extracted_arrays_keep_their_indices(tmp_path):
    n = np.arange(24.0).reshape(4, 2, 3)
    saved = {"h": array(n[:, 0, 0], {"iterations": NULL}), "n": array(n, {"iterations": NULL})}
    found = decoded(tmp_path / "a.RData", {"post": saved, "seed": np.array([1])})
    assert list(found)[:3] == ["h", "n[1,1]", "n[1,2]"]
    np.testing.assert_array_equal(found["n[2,1]"], n[:, 1, 0])
    np.testing.assert_array_equal(decoded(tmp_path / "a.rds", mcmc(STACKED)), STACKED)


def test_a_member_is_chosen_by_its_path_and_still_loses_its_warm_up(tmp_path):
    file, saved = tmp_path / "a.RData", {"fits": {"base": ADNUTS, "low": MCMC_LIST}}
    assert "several: base, low" in decoded(file, saved)
    for path in ("fits$base", "fits$base$samples"):
        np.testing.assert_array_equal(decoded(file, saved, path)[NAMES], STACKED)


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        ({"out": array(DRAWS), "catch": array(STACKED[:2])}, "more numbers in out"),
        ({"fit": MCMC_LIST, "catch": frame(FRAME)}, "holds several"),
        ({"statistics": TABLE, "more": frame(SUMMARY)}, "only tables of summaries"),
        (ADNUTS | {"warmup": np.array([8.0])}, "`warmup` is 8"),
        ((mcmc(STACKED), array(STACKED, (NULL, list("abc")))), "only one of its chains"),
        (array(DRAWS, (list("abcdef"), ["mean", "sd"], NAMES)), "holds no data frame"),
    ],
)
def test_a_doubtful_member_is_refused(tmp_path, saved, message):
    assert message in decoded(tmp_path / "a.rds", saved)


def test_any_table_can_be_chosen_from_a_workspace(tmp_path):
    file = write_flstock(tmp_path / "a.RData", {"a": frame(SUMMARY), "b": frame(FRAME)})
    assert len(read_table(InputFile.of(file), Reading(variable="a"))) == 3


@pytest.mark.parametrize(
    "content",
    [
        SUMMARY.to_csv(),
        SUMMARY.to_csv(index=False),
        FRAME.describe().to_csv(),
        FRAME.describe().rename_axis("what").to_csv(),
        FRAME.quantile([0.05, 0.5, 0.95]).to_csv(),
        FRAME.cov().to_csv(index=False),
        "X2.5.,X50.,X97.5.\n0.1,0.5,0.9\n1.5,2.5,3.5\n",
        "name,Mean,MCSE,StdDev,N_Eff,R_hat\nh,0.7,0.01,0.1,900,1.0\n",
        "index name value std.dev\n1 h 0.7 0.1\n2 m 0.2 0.1\n",
        "year,median,lower,upper\n2001,1.5,1.1,2.2\n2002,1.6,1.2,2.3\n",
        "chain,variable,value\n1,h,0.7\n1,m,0.2\n1,h,0.8\n1,m,0.3\n",
        ",lower,upper\nh,0.6,0.9\nm,0.1,0.3\n",
        "h,.log_weight\n0.7,-1.5\n0.8,-0.5\n",
    ],
)
def test_summaries_are_not_draws(tmp_path, content):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(mse.InputError, match=r"table of summaries|have weights"):
        mse.read_draws(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.xlsx", SUMMARY.to_excel),
        ("a.parquet", FRAME.describe().to_parquet),
        ("a.rds", lambda file: write_flstock(file, {"n": np.array([1]), "summary": TABLE})),
        ("a.nc", xr.Dataset.from_dataframe(SUMMARY).to_netcdf),
        ("a.npz", lambda file: np.savez(file, draws=STACKED)),
        ("a.json", lambda file: FRAME.to_json(file, orient="values", indent=1)),
    ],
)
def test_other_formats_do_not_give_summaries_or_stray_members(tmp_path, name, write):
    write(tmp_path / name)
    with pytest.raises(mse.InputError, match=r"of summaries|no group `post|an archive|is JSON"):
        mse.read_draws(tmp_path / name)


@pytest.mark.parametrize(
    "header", ["q1,q2,q5", "mean,sd,h", "chain,mean,sd", "iter,mean,cv", "low,high,sd"]
)
def test_parameters_may_be_named_like_statistics(tmp_path, header):
    (tmp_path / "a.csv").write_text(f"{header}\n1,0.2,0.3\n2,0.4,0.5\n")
    assert mse.read_draws(tmp_path / "a.csv").sizes["draw"] == 2


@pytest.mark.parametrize(
    "top",
    [
        [["h", "numbers", ""], ["", 1, 2]],
        [["h", "young", "old"], ["-", 1, "2+"]],
        [["young", "middle", "old"], [0, 1, 2]],
        [["first", "second", "third"], [2000, 2005, 2010]],
        [["h", "biomass", "catch"], ["", "kt", "kt"]],
        [[1, 2, 3], [0.5, 0.5, 0.5], [1, 2, 3]],
    ],
)
def test_a_second_header_is_not_data(tmp_path, top):
    rows = [*top, *STACKED.tolist()]
    (text := tmp_path / "a.csv").write_text("".join(",".join(map(str, r)) + "\n" for r in rows))
    files = [text, workbook(tmp_path / "a.xlsx", data=rows)] if top[0][2] == "" else [text]
    for file in files:
        with pytest.raises(mse.InputError, match=f" {len(top)} .* a second header"):
            mse.read_draws(file, columns=["*3"] * (file != text))
    assert read(text, skip=len(top), names=tuple("abc"))["c"] == STACKED[:, 2].tolist()


@pytest.mark.parametrize(
    "content",
    [
        "year,a,b,c\n2020,1,2,3\n2021,1.5,2.5,3.5\n",
        "draw,a,b\n1,2,3\n2,2.5,3.5\n",
        "a,b\n1,2\n1.5,2.5\n",
    ],
)
def test_a_first_row_of_whole_numbers_is_still_data(tmp_path, content):
    assert len(read(tmp_path / "a.csv", content)["a"]) == 2
