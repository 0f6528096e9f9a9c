"""The bundled examples, resized."""

import re

import mse_pipeline as mse

EIGHT_OMPS = """
[procedures.omp]
rule = "joint_omp"
grid = { beta = [0.04, 0.06, 0.0869, 0.11], alpha = [0.6, 0.889] }
"""


def example(name, folder, *, keep, procedures=None):
    """An example's study file, with its own procedures or with these."""
    path = mse.copy_example(name, folder / f"{name}-{keep}-{bool(procedures)}")
    text = re.sub(r"(?m)^keep = .*$", f'keep = "{keep}"', path.read_text())
    if procedures:
        head, tail = text[: text.index("[procedures.")], text[text.index("[statistics.") :]
        first = 'reference = "omp[beta=0.04,alpha=0.6]"'
        text = (
            head + procedures + tail.replace('"against_no_catch"', f'"against_no_catch"\n{first}')
        )
    path = path.with_name("benchmark.toml")
    path.write_text(text)
    return path
