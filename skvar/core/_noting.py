"""Keeping the warnings that a result comes with, for JSON, reports and HTTP answers."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from sklearn.exceptions import ConvergenceWarning

from skvar.core._exceptions import SkvarWarning


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """A list that holds, after the block, each of its warnings about the data or the model.

    The caller's filters cannot hide one from the list. All are also given as usual, at the end.
    """
    noted: list[str] = []
    ours = (SkvarWarning, ConvergenceWarning)
    try:
        with warnings.catch_warnings(record=True) as caught:
            for category in ours:
                warnings.simplefilter("always", category)
            yield noted
    finally:
        for text, each in {str(each.message): each for each in caught}.items():
            if issubclass(each.category, ours):
                noted.append(text)
            warnings.warn(each.message, stacklevel=4)
