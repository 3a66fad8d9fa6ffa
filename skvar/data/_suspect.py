"""Judge the rows that are new to a model: are they the market, or a fault of the feed?

A crash and a mistyped price look alike on their own day, so the rules use what tells them apart.
A wrong price comes back, a split has a round ratio, and a crash does neither.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from skvar.core._checks import row_label
from skvar.core._typing import Bools, Floats

_HISTORY = 500
_FEWEST_ROWS = 20
_SHOWN = 3
# Sizes are of log returns. The S&P 500 fell by 0.23 on 19 October 1987.
_CRASH = 0.26
_THREE_FOR_TWO, _LARGE_SPLIT = np.log(1.5), np.log(1.8)
# In multiples of the usual move.
_LARGE, _SPIKE, _UNHEARD_OF = 6, 15, 70
# A feed is frozen if it stood still for so long on less than this share of the earlier rows.
_RARE = 0.005
# A stop that has ended counts from this length. Shorter ones are holidays, and do little harm.
_LONG_STOP = 5
# Among many assets one often stands still by chance, so it must do so for longer.
_STOP_OF_ONE_ASSET = 3


def suspect_rows(returns: pd.DataFrame, new: Bools | None, *, in_money: bool) -> list[str]:
    """A sentence on each likely bad tick, split or frozen feed among the `new` rows.

    Without a model to say which rows are new, only the last one is.
    """
    new = np.arange(len(returns)) == len(returns) - 1 if new is None else new
    values, found = returns.to_numpy(float), []
    still = (values == 0) | (np.diff(values, axis=0, prepend=np.nan) == 0)
    feeds = [("the data", still.all(axis=1), 1)]
    if values.shape[1] > 1 and not still[-1].all():
        feeds += [
            (repr(name), own, _STOP_OF_ONE_ASSET)
            for name, own in zip(returns.columns, still.T, strict=True)
        ]
    for name, flags, shortest in feeds:
        for first, last in _stops(flags, new, shortest):
            start, end = (row_label(returns.index[row]) for row in (first, last))
            when = f"on {end}" if first == last else f"from {start} to {end}"
            found.append(f"The feed may be frozen: {name} did not change {when}.")
    for name, column in zip(returns.columns, values.T, strict=True):
        for row, cause in _jumps(column, new, in_money):
            move = f"{column[row]:+,.6g}" if in_money else f"{column[row]:+.1%}"
            found.append(f"{name!r} moves by {move} on {row_label(returns.index[row])}: {cause}.")
    more = [f"There are {len(found) - _SHOWN:,} more such faults."] if found[_SHOWN:] else []
    return found[:_SHOWN] + more


def _stops(still: Bools, new: Bools, shortest: int) -> Iterator[tuple[int, int]]:
    """The first and last row of each new stop that is unusually long for this series."""
    runs = np.flatnonzero(np.diff(still, prepend=False, append=False)).reshape(-1, 2)
    for first, end in runs[new[runs[:, 1] - 1]].tolist():
        length, start = end - first, max(first - _HISTORY, 0)
        if first < _FEWEST_ROWS or length < (shortest if end == len(still) else _LONG_STOP):
            continue
        earlier = runs[(runs[:, 1] > start) & (runs[:, 1] <= first)]
        rows_as_still = np.maximum(earlier[:, 1] - earlier[:, 0] - length + 1, 0).sum()
        if rows_as_still < _RARE * (first - start):
            yield first, end - 1


def _jumps(returns: Floats, new: Bools, in_money: bool) -> Iterator[tuple[int, str]]:
    """Each new row whose move is more likely a fault than a crash, and the reason."""
    moves = returns if in_money else np.log(np.maximum(1 + returns, 1e-12))
    sizes, came_back = np.abs(moves), -1
    # A wrong price may be the model's last row, and show only now, as it comes back.
    for row in np.flatnonzero(new | np.r_[new[1:], False]).tolist():
        earlier = sizes[max(row - _HISTORY, 0) : row]
        earlier = earlier[earlier > 0]
        if row == came_back or len(earlier) < _FEWEST_ROWS:
            continue
        # The usual move is larger in a turbulent market.
        size, usual = sizes[row], max(np.median(earlier), np.median(earlier[-10:]))
        if size < _LARGE * usual:
            continue
        is_last = row == len(moves) - 1
        is_large = size > _UNHEARD_OF * usual or (not in_money and size > _CRASH)
        is_undone = not is_last and abs(moves[row] + moves[row + 1]) < min(0.2 * size, 6 * usual)
        if is_undone and (is_large or size > _SPIKE * usual):
            came_back = row + 1
            yield row, "the next row undoes it, so it is likely a wrong price"
        elif not (new[row] and is_large):
            continue
        elif in_money or size > _LARGE_SPLIT or abs(size - _THREE_FOR_TWO) < min(4 * usual, 0.045):
            yield row, "this is likely a wrong value" + ("" if in_money else " or a split")
        elif is_last:
            yield row, "this is a wrong value or a crash, and the next row will tell which"


def too_old(index: pd.Index, max_age: float | None) -> list[str]:
    """A sentence if the data end more than `max_age` calendar days before today."""
    if max_age is None:
        return []
    if not max_age >= 0:
        raise ValueError(f"max_age is a number of days, at least 0; got {max_age!r}.")
    if not isinstance(index, pd.DatetimeIndex):
        raise ValueError("The data have no dates, so their age cannot be checked.")
    age = (pd.Timestamp.now(index.tz).normalize() - index[-1].normalize()).days
    if age <= max_age:
        return []
    return [
        f"The data are too old: they end on {row_label(index[-1])}, {age:,} "
        f"day{'s' * (age != 1)} ago, and the limit is {max_age:g}."
    ]
