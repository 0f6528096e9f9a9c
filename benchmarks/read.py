"""Reading a clean CSV file of draws, against pandas."""

import statistics

import numpy as np
import pandas as pd

import mse_pipeline as mse
from benchmarks.measure import report, seconds


def main(folder):
    print("A CSV file of 10,000 draws x 500 columns")
    folder.mkdir()
    values = np.random.default_rng(1).lognormal(0, 2, (1000, 500))
    frame = pd.DataFrame(values, columns=[f"p{k}" for k in range(500)])
    for digits in (6, 17):
        head, body = frame.to_csv(index=False, float_format=f"%.{digits}g").split("\n", 1)
        (file := folder / "draws.csv").write_text(f"{head}\n{body * 10}")
        pairs = [
            (seconds(lambda f=file: mse.read_draws(f)), seconds(lambda f=file: pd.read_csv(f)))
            for _ in range(5)
        ]
        ratio = statistics.median(ours / theirs for ours, theirs in pairs)
        report(f"{digits} digits: our time over that of pandas.read_csv", ratio, at_most=2)
        file.write_text(f"{head}\n{body * 100}")
        tenfold = min(seconds(lambda f=file: mse.read_draws(f)) for _ in range(2))
        report("  time for ten times the rows, over that", tenfold / min(pairs)[0], at_most=12)
