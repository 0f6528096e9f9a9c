"""The bundled examples, resized."""

import re

import mse_pipeline as mse

EIGHT_OMPS = """
[procedures.omp]
rule = "joint_omp"
grid = { beta = [0.04, 0.06, 0.0869, 0.11], alpha = [0.6, 0.889] }
"""


def eight(rule):
    rates = [0.05, 0.075, 0.1, 0.125, 0.15, 0.175, 0.2, 0.25]
    return f'[procedures.candidate]\nrule = "{rule}"\ngrid.harvest_rate = {rates}\n'


def example(name, folder, *, keep, procedures=None):
    """An example's study file, with its own procedures or with these."""
    path = mse.copy_example(name, folder / f"{name}-{keep}-{bool(procedures)}")
    text = f'keep = "{keep}"\n' + re.sub(r"(?m)^keep = .*$", "", path.read_text())
    if procedures:
        head, tail = text[: text.index("[procedures.")], text[text.index("[statistics.") :]
        name = "omp[beta=0.04,alpha=0.6]" if "omp" in procedures else "candidate[harvest_rate=0.05]"
        first = f'reference = "{name}"'
        text = (
            head + procedures + tail.replace('"against_no_catch"', f'"against_no_catch"\n{first}')
        )
    path = path.with_name("benchmark.toml")
    path.write_text(text)
    return path


def one_fleet(folder):
    """The single-stock example with six ages and only its first fleet."""
    path = mse.copy_example("single-stock", folder / "one-fleet")
    text = path.read_text().replace("oldest_age = 7", "oldest_age = 5").replace(', "trawl"', "")
    path.write_text(text.replace("years = 25", 'years = 25\nkeep = "statistics"'))
    posterior = path.with_name("posterior.csv")
    lines = posterior.read_text().splitlines(True)
    posterior.write_text(
        "".join(line for line in lines if "trawl" not in line and "fleet_share" not in line)
    )
    return path
