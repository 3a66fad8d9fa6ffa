"""Options that mean the same in every command."""

import argparse
import math

from skvar.core import _levels

MAX_HORIZON = 250


def tail_probability(text: str) -> float:
    """Turn a confidence written as 99, 99% or 0.99 into the quantile 0.01."""
    try:
        return _levels.tail_probability(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(error) from None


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
