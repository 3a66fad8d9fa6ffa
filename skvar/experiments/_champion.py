"""The rule that picks a champion without chasing noise."""

from dataclasses import dataclass

import pandas as pd

SIGNIFICANCE = 0.05
RULE = (
    "The standing champion competes on the same days as the rest. It is replaced only if it fails "
    "coverage (Kupiec's test at 5%) while another model passes, or if another has a significantly "
    "lower loss (a one-sided Diebold-Mariano test at 5%, divided by the number of challengers) "
    "and no worse a coverage result. Of the models that qualify, the lowest loss wins. In a first "
    "run the ensemble stands; without it, the lowest loss among those that pass coverage wins."
)


@dataclass(frozen=True)
class Choice:
    """The champion, and why."""

    name: str
    reason: str


def choose(
    losses: pd.Series, passes: pd.Series, standing: str | None, pvalues: pd.Series
) -> Choice:
    """Apply `RULE` to the mean losses and coverage results of the models that ran.

    `pvalues` are two-sided, of each model's loss against that of `standing`.
    """
    ranked = losses.sort_values(kind="stable")
    # Coverage rules a model out only if some other model passes.
    fit = [name for name in ranked.index if passes[name]] or list(ranked.index)
    among = "among the models that pass coverage" if passes.any() else "of all"
    lowest = f"{fit[0]} has the lowest loss {among}."
    if standing is None:
        return Choice(fit[0], f"There is no standing champion, and {lowest}")
    if standing not in ranked:
        return Choice(fit[0], f"The standing champion, {standing}, could not be run, and {lowest}")
    if standing not in fit:
        return Choice(fit[0], f"The standing champion, {standing}, fails coverage, and {lowest}")
    for name in fit[: fit.index(standing)]:
        adjusted = pvalues[name] / 2 * (len(ranked) - 1)
        if ranked[name] < ranked[standing] and adjusted <= SIGNIFICANCE:
            return Choice(
                name,
                f"{name} beats the standing champion, {standing}, significantly "
                f"(p = {adjusted:.2g}, allowing for the number of challengers).",
            )
    rivals = "no model that passes coverage" if passes.any() else "no model"
    return Choice(standing, f"The standing champion stays: {rivals} is significantly better.")
