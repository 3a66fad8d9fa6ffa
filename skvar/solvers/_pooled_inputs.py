"""What the pooled network reads: summaries of a series' past that are free of units.

Row t uses rows up to t only. An input that needs bars, volume or dates is 0 without them.
The shipped weights belong to these exact inputs, and so do those of stored models: other inputs
need a new function beside `network_inputs`.
"""

import math

import numpy as np

from skvar.core._jit import as_kernel_array, kernel
from skvar.core._typing import Floats, Ints

# The first inputs change sign with the position, and the last need dates.
N_SIGNED, N_DATED = 25, 45
# No input goes further from 0, so data unlike any market cannot drive the network far.
LIMIT = 6.0
# Companies report every 13 weeks, mostly on the same weekday.
_WEEK, _QUARTER, _YEAR = 7, 91, 364
# A trait, such as the leverage effect, is a mean over about two years.
_SLOW = 0.998


def network_inputs(
    returns: Floats, bars: Floats | None, days: Ints | None, start: int = 0
) -> tuple[Floats, Floats]:
    """The inputs of the rows from `start` on, of shape (n_rows, n_inputs), and their scale.

    `bars` has the columns open, high, low and volume, as `make_xy` gives them. `days` counts
    days since 1970. The scale is the mean size of recent returns: the unit of all outputs.
    """
    returns = as_kernel_array(returns)
    bars = np.zeros((len(returns), 4)) if bars is None else as_kernel_array(bars)
    traded = bars[:, 3] > 0
    past, signed, sizes, plain = _of_returns(returns, start)
    gaps, signed_bars, ranges, plain_bars = _of_ranges(returns, bars, past, start)
    log_volume = np.log(bars[:, 3], out=np.full(len(bars), np.nan), where=traded)
    busy, signed_volume, plain_volume = _of_volume(log_volume, past, start)
    dated = np.zeros((len(signed), N_DATED))
    if days is not None:
        # News comes overnight and brings trade, so gaps and volume show it better than returns.
        news = np.log1p(gaps**2) * np.where(traded, (busy + 0.2).clip(0, 2), 0.5)
        dated = _of_dates(days, np.abs(past[:, 1]), news, start)
    sizes, ranges = (2 * np.log(0.1 + 0.9 * ratios) for ratios in (sizes, ranges))
    ranges *= plain_bars[:, :1]
    inputs = np.hstack(
        [signed, signed_bars, signed_volume, sizes, ranges, plain, plain_bars, plain_volume, dated]
    )
    return inputs.clip(-LIMIT, LIMIT, out=inputs), past[start:, 0].copy()


@kernel
def _mean(memory: Floats, value: float, decay: float) -> float:
    """Update a running mean in which each value has the weight decay ** age.

    `memory[0]` counts the calls on this row, so each row must make the same calls in one order.
    """
    memory[0] += 2
    place = np.uint64(memory[0])
    total, weight = decay * memory[place] + value, decay * memory[place + np.uint64(1)] + 1
    # A total that has faded away is set to 0, since tiny numbers are very slow.
    memory[place], memory[place + np.uint64(1)] = total * (abs(total) > 1e-200), weight
    return total / weight


@kernel
def _over(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else 0.0


@kernel
def _within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@kernel
def _trust(row: int) -> float:
    """Holds a trait near 0 while the series is young."""
    return (row + 1) / (row + 201)


@kernel
def _write(table: Floats, row: int, factor: float, values: tuple[float, ...]) -> None:
    if row >= 0:
        for column in range(len(values)):
            table[row, column] = factor * values[column]


@kernel
def _of_returns(returns: Floats, start: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Each row's scale, shock and trend; then trends, sizes over the scale, and traits."""
    count, m = len(returns) - start, np.zeros(100)
    past = np.empty((len(returns), 3))
    signed, sizes, plain = np.empty((count, 16)), np.empty((count, 13)), np.empty((count, 11))
    per_scale = shock = trend = usual = calm = 0.0
    for row, value in enumerate(returns):
        m[0], move, trust = 0, abs(value), _trust(row)
        last_shock, last_trend, last_calm = shock, trend, calm
        shock, by_usual = _within(value * per_scale, 8.0), min(_over(move, usual), 5.0)
        usual, ever = _mean(m, move, _SLOW), _mean(m, move, 1.0)
        scale = 0.8 * _mean(m, move, 0.94) + 0.2 * usual
        per_scale, trend = _over(1.0, scale), _mean(m, shock, 0.85)
        past[row, 0], past[row, 1], past[row, 2] = scale, shock, trend
        calm = min(max(_over(scale, usual), 0.2), 3.0) - 1
        size, square, root = abs(shock), value * value, math.sqrt(move)
        surprise = min(size, 4.0) - _mean(m, min(size, 4.0), _SLOW)
        # Negative where falls bring large moves, as in stocks; positive in gas, where rises do.
        leverage = 25 * trust * _mean(m, surprise * last_trend, _SLOW)
        momentum = 8 * trust * _mean(m, _within(shock, 3.0) * _within(last_shock, 3.0), _SLOW)
        jump, slow_trend = max(size - 2.5, 0.0), 8 * _mean(m, value, 0.98) * per_scale
        swings = trust * _mean(m, calm * calm, _SLOW)
        directions = (
            shock / 1.5,
            last_shock / 1.5,
            2 * _mean(m, value, 0.6) * per_scale,
            3 * trend,
            5 * _mean(m, value, 0.94) * per_scale,
            slow_trend,
            12 * _mean(m, value, 0.994) * per_scale,
            10 * trust * _mean(m, shock, _SLOW),
            10 * trust * _over(_mean(m, value, 1.0), ever),
            leverage,
            25 * trust * _mean(m, surprise * last_trend, 1.0),
            40 * trust * _mean(m, jump * np.sign(shock), _SLOW),
            8 * trust * _mean(m, np.sign(shock), _SLOW),
            momentum * shock / 2,
            2 * _over(_mean(m, value * move, 0.9), _mean(m, square, 0.9)),
            2 * _over(_mean(m, value * move, 0.98), _mean(m, square, 0.98)),
        )
        moves = (
            0.6 * move + 0.4 * scale,
            _mean(m, move, 0.5),
            _mean(m, move, 0.75),
            _mean(m, move, 0.88),
            _mean(m, move, 0.97),
            _mean(m, move, 0.99),
            usual,
            ever,
            0.8 * math.sqrt(_mean(m, square, 0.8)),
            0.8 * math.sqrt(_mean(m, square, 0.94)),
            0.8 * math.sqrt(_mean(m, square, 0.99)),
            1.2 * _mean(m, root, 0.9) ** 2,
            1.2 * _mean(m, root, 0.98) ** 2,
        )
        traits = (
            2 * leverage * trend,
            leverage * slow_trend / 2,
            momentum,
            25 * trust * _mean(m, jump - 0.08, _SLOW),
            25 * trust * _mean(m, jump - 0.08, 1.0),
            40 * trust * _mean(m, max(size - 5, 0.0), _SLOW),
            # How well a high scale has foretold large moves: 0 if volatility does not cluster.
            2 * trust * _mean(m, (by_usual - 1) * last_calm, _SLOW) / (0.02 + swings),
            2 * math.sqrt(swings),
            4 * _mean(m, 1.0 * (move == 0), 0.9),
            4 * _mean(m, 1.0 * (move == 0), 0.995),
            3 * (1 - trust),
        )
        _write(signed, row - start, 1.0, directions)
        _write(sizes, row - start, per_scale, moves)
        _write(plain, row - start, 1.0, traits)
    return past, signed, sizes, plain


@kernel
def _of_ranges(
    returns: Floats, bars: Floats, past: Floats, start: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each row's overnight gap over the scale; then inputs from ranges and gaps, as above."""
    count, m, gaps = len(returns) - start, np.zeros(70), np.zeros(len(returns))
    signed, sizes, plain = np.zeros((count, 7)), np.zeros((count, 12)), np.zeros((count, 7))
    per_scale = trend = 0.0
    for row in range(len(returns) if bars.any() else 0):
        value, high, low = returns[row], bars[row, 1], bars[row, 2]
        m[0], known, move, trust = 0, 1.0 * (high > low), abs(value), _trust(row)
        # Inputs fade out when the bars end, as if the series never had any.
        lately = min(2 * _mean(m, known, 0.8), 1.0)
        gap, width = known * (value + bars[row, 0]), known * (high - low)
        true_width = known * (max(high, -value) - min(low, -value))
        gaps[row] = min(abs(gap) * per_scale, 12.0)
        # Each size is brought to the level of the returns, which stand in for a missing bar.
        usual = _mean(m, known * move, 0.995)
        width_ratio = _over(_mean(m, width, 0.995), usual)
        gap_ratio = _over(_mean(m, abs(gap), 0.995), usual)
        width = _over(width, width_ratio) + (1 - known) * move
        true_width = _over(true_width * usual, _mean(m, true_width, 0.995)) + (1 - known) * move
        gap_size = _over(abs(gap), gap_ratio) + (1 - known) * move
        surprise = min(width * per_scale, 4.0)
        surprise = known * (surprise - _mean(m, surprise, 0.99))
        leverage = 25 * trust * _mean(m, surprise * trend, _SLOW)
        per_scale, trend, middle = _over(1.0, past[row, 0]), past[row, 2], high + low
        directions = (
            middle * per_scale,
            2 * _mean(m, middle, 0.7) * per_scale,
            4 * _mean(m, middle, 0.94) * per_scale,
            gap * per_scale,
            4 * _mean(m, gap, 0.9) * per_scale,
            leverage,
            6 * trust * _mean(m, _within(middle * per_scale, 4.0), _SLOW),
        )
        widths = (
            width,
            _mean(m, width, 0.5),
            _mean(m, width, 0.75),
            _mean(m, width, 0.88),
            _mean(m, width, 0.95),
            _mean(m, width, 0.985),
            true_width,
            _mean(m, true_width, 0.7),
            _mean(m, true_width, 0.92),
            gap_size,
            _mean(m, gap_size, 0.8),
            _mean(m, gap_size, 0.96),
        )
        traits = (
            1.0,
            known,
            2 * (width_ratio - 1.7),
            3 * (gap_ratio - 0.4),
            40 * trust * _mean(m, max(gaps[row] - 2.5, 0.0), _SLOW),
            2 * leverage * trend,
            2 * _mean(m, abs(width - widths[2]), 0.95) * per_scale,
        )
        _write(signed, row - start, lately, directions)
        _write(sizes, row - start, per_scale, widths)
        _write(plain, row - start, lately, traits)
    return gaps, signed, sizes, plain


@kernel
def _of_volume(logs: Floats, past: Floats, start: int) -> tuple[Floats, Floats, Floats]:
    """Each row's log volume less the recent usual; then inputs from volume, as above."""
    count, m, busy = len(logs) - start, np.zeros(30), np.zeros(len(logs))
    signed, plain = np.zeros((count, 2)), np.zeros((count, 7))
    today = 0.0
    for row in range(0 if np.isnan(logs).all() else len(logs)):
        m[0], known, shock, yesterday = 0, 1.0 * np.isfinite(logs[row]), past[row, 1], today
        lately, log = min(2 * _mean(m, known, 0.8), 1.0), logs[row] if known else 0.0
        recent = _over(_mean(m, log, 0.95), _mean(m, known, 0.95))
        usual = _over(_mean(m, log, 0.995), _mean(m, known, 0.995))
        busy[row] = today = known * _within(log - recent, 3.0)
        levels = (
            known,
            2.5 * today,
            2.5 * yesterday,
            4 * _mean(m, today, 0.75),
            3 * _mean(m, known * _within(log - usual, 3.0), 0.93),
            3 * _mean(m, abs(today), 0.98),
            4 * _trust(row) * _mean(m, today * abs(shock), _SLOW),
        )
        _write(signed, row - start, lately, (today * shock, 5 * _mean(m, today * shock, 0.9)))
        _write(plain, row - start, lately, levels)
    return busy, signed, plain


def _of_dates(days: Ints, sizes: Floats, news: Floats, start: int) -> Floats:
    """The next day's place in the week and the year, and what happened on such days before."""
    # Places in a calendar that has room to look back before the first row, and past the last.
    places = days - days[0] + 2 * _YEAR
    traded = np.zeros(places[-1] + 4, dtype=bool)
    traded[places] = True
    # The next row's date is not known yet: take the next weekday that has lately had a row.
    coming = places[start:, None] + np.arange(1, 4)
    steps = 1 + (traded[coming - _WEEK] | traded[coming - 2 * _WEEK]).argmax(axis=1)
    tomorrow, weekday = (days[start:] + steps).astype("M8[D]"), (days[start:] + steps + 3) % 7
    in_month, in_year = ((tomorrow - tomorrow.astype(u)).astype(int) for u in ("M8[M]", "M8[Y]"))
    in_quarter = 2 * np.pi * in_year / 91.3
    surprises = np.zeros(len(traded))
    surprises[places] = np.minimum(sizes, 4) - 1
    ahead, weekly = places[start:] + steps, _seasonal_means(surprises, _WEEK, 0.99)
    return np.column_stack(
        [
            weekday[:, None] == np.arange(5),
            steps > 1,
            ~traded[places[start:] - 1],
            (weekday == 4) & (in_month < 7),  # the US jobs report
            in_year > 353,
            in_year < 6,
            np.sin(in_quarter),
            np.cos(in_quarter),
            8 * weekly[ahead - _WEEK],
            _of_events(np.log1p(np.maximum(sizes - 1.5, 0) ** 2), places, ahead),
            _of_events(news, places, ahead),
        ]
    )


@kernel
def _seasonal_means(values: Floats, period: int, decay: float) -> Floats:
    """For each day, a weighted mean of its value and of those whole periods before it."""
    means = np.empty(len(values))
    for day in range(len(values)):
        means[day] = (1 - decay) * values[day] + (
            decay * means[day - period] if day >= period else 0
        )
    return means


@kernel
def _of_events(events: Floats, places: Ints, ahead: Ints) -> Floats:
    """Whether events fell a quarter or a year before the day `ahead` of each of the last rows."""
    calendar = np.zeros(places[-1] + 4)
    for row in range(len(events)):
        calendar[places[row]] = events[row]
    quarterly = _seasonal_means(calendar, _QUARTER, 0.8)
    yearly = _seasonal_means(calendar, _YEAR, 0.6)
    start, m, inputs = len(events) - len(ahead), np.zeros(10), np.empty((len(ahead), 16))
    for row, event in enumerate(events):
        m[0], today = 0, places[row]
        usual, due = _mean(m, event, 0.995), quarterly[today - _QUARTER]
        recent, largest = _mean(m, event, 0.85), _mean(m, event**4, 0.95)
        # How well the same day of earlier quarters has foretold events.
        regularity = _trust(row) * _mean(m, (event - usual) * due, _SLOW)
        if row < start:
            continue
        quarter_ago, year_ago = ahead[row - start] - _QUARTER, ahead[row - start] - _YEAR
        values = (
            calendar[quarter_ago],
            calendar[year_ago],
            3 * quarterly[quarter_ago],
            2 * yearly[year_ago],
            2 * (quarterly[quarter_ago - 1] + quarterly[quarter_ago + 1]),
            2 * (quarterly[quarter_ago - _WEEK] + quarterly[quarter_ago + _WEEK]),
            yearly[year_ago - 1] + yearly[year_ago + 1],
            2 * yearly[year_ago - _WEEK],
            yearly[year_ago + _WEEK],
            quarterly[quarter_ago - 10 : quarter_ago + 11].sum() / 2,
            # Whether today's move was due, and whether the news that is due has come already.
            2 * due + yearly[today - _YEAR],
            event,
            3 * recent,
            math.sqrt(largest) / 2,
            5 * usual,
            20 * regularity,
        )
        _write(inputs, row - start, 1.0, values)
    return inputs
