"""Options that mean the same in every command."""

import argparse
import math
from decimal import Decimal, InvalidOperation

MAX_HORIZON = 250


def tail_probability(text: str) -> float:
    """Turn a confidence written as 99, 99% or 0.99 into the quantile 0.01."""
    written = text.strip()
    try:
        level = Decimal(written.removesuffix("%"))
        if level > 1 or written.endswith("%"):
            level /= 100
        if Decimal("0.5") <= level < 1:
            return float(1 - level)
    except InvalidOperation:
        pass
    raise argparse.ArgumentTypeError(
        f"{text!r} is no confidence from 50% to below 100%; write 99, 99% or 0.99"
    )


def tail_probabilities(text: str) -> list[float]:
    """Several confidences, separated by commas, from the lowest to the highest."""
    return sorted({tail_probability(part) for part in text.split(",")}, reverse=True)


def count(text: str) -> int:
    """A whole number of at least 1."""
    if not text.strip().isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def horizon(text: str) -> int:
    """A number of periods ahead, within the limit."""
    if count(text) > MAX_HORIZON:
        raise argparse.ArgumentTypeError(f"{text} is past the limit of {MAX_HORIZON} periods")
    return int(text)


def amount(text: str) -> float:
    """A positive sum of money."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a positive number such as 1000000 or 1e6; "
            "a short position is a negative weight"
        )
    return value
