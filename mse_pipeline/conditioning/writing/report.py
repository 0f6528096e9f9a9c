"""A fit as text, and as one HTML page with no script."""

import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

from altair.utils.schemapi import debug_mode

from mse_pipeline.conditioning.fitting.checks import findings
from mse_pipeline.conditioning.fitting.results import VariantFit
from mse_pipeline.conditioning.reading.assessment_file import AssessmentPlan
from mse_pipeline.conditioning.writing import charts, files
from mse_pipeline.errors import abridged
from mse_pipeline.report import render


def verdict(fit: VariantFit) -> str:
    """Whether a fit has converged, in words."""
    if fit.faults:
        return f"NOT CONVERGED: {'; '.join(fit.faults)}."
    if fit.drawn is None:
        return "Found the mode. It was not sampled."
    table = fit.diagnostics
    stats = fit.drawn.stats
    return (
        f"Converged. Over the projection's {len(table)} varying inputs, R-hat is at most "
        f"{table['R-hat'].max():.3f} and the bulk ESS at least {table['bulk ESS'].min():.0f}. "
        f"{stats['diverging'].sum()} of {stats['lp'].size:,} draws diverged."
    )


def summary(fits: Sequence[VariantFit]) -> str:
    """What `mse condition` prints. The base case is first in `fits`."""
    table = files.contributions(fits).rename_axis(None)
    text = table.to_string(float_format="{:.1f}".format, na_rep="-")
    lines = ["Negative log posterior at the mode:", text, ""]
    for fit in fits:
        lines += _about_variant(fit, fits[0])
    if fits[0].refits is None:
        lines += ["--refits adds retrospective fits, skill in prediction and a profile over bias."]
    return "\n".join(lines)


def _about_variant(fit: VariantFit, base: VariantFit) -> Iterator[str]:
    """The base case and sampled variants show every check, and others only their own warnings."""
    name = fit.variant.name
    if fit.drawn or fit.faults or fit is base:
        yield f"{name}: {verdict(fit)}"
    if fit.drawn or fit is base:
        for finding in findings(fit):
            line = f"  {'WARNING' if finding.is_fault else 'ok':7} {finding.title}: {finding.text}"
            yield textwrap.fill(line, 100, subsequent_indent=" " * 10)
    else:
        known = {finding.title for finding in findings(base) if finding.is_fault}
        warned = [finding.title for finding in findings(fit) if finding.is_fault]
        new = [title for title in warned if title not in known]
        if new:
            yield f"{name}: WARNING, unlike the base: {abridged(new)}"
    if fit.shortfalls:
        yield f"{name}: SHORTFALL: {abridged([f'[{line}]' for line in fit.shortfalls], 4)}"
    if fit.drawn and fit.drawn.stats["shortfall"].any():
        short = fit.drawn.stats["shortfall"]
        share = f"{short.sum():,.0f} of the {short.size:,}"
        yield f"{name}: in {share} draws, some catch cannot be supplied."


def write(plan: AssessmentPlan, fit: VariantFit, fits: Sequence[VariantFit], file: Path) -> None:
    """Write one variant's page, with its charts as pictures."""
    with debug_mode(False):  # Altair would otherwise validate every part as it is made
        figures = list(charts.figures(fit, fits))
    page = render(
        Path(__file__).with_name("fit.html"),
        title=plan.name,
        plan=plan,
        fit=fit,
        fits=fits,
        verdict=verdict(fit),
        figures=figures,
        findings=findings(fit),
        contributions=files.contributions(fits),
    )
    file.write_text(page, "utf-8")
