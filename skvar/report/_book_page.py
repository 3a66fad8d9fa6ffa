"""A book's risk as one self-contained page."""

from collections.abc import Sequence

from skvar.derivatives._risk import BookRisk
from skvar.report._book_displays import book_displays
from skvar.report._book_tables import book_checks, book_tables
from skvar.report._display import Display
from skvar.report._style import image_uri, new_axes, render


def book_page(result: BookRisk, summary: Sequence[str], *, stress: bool = False) -> str:
    """HTML with the tables and plots of a result, under the lines of `summary`."""
    pictures = {title: _picture(display) for title, display in book_displays(result).items()}
    return render(
        "book.html",
        title="The risk of an option book",
        summary=summary,
        tables=book_tables(result, stress=stress),
        checks=book_checks(result),
        pictures=pictures,
    )


def _picture(display: Display) -> str:
    figure = display.plot(new_axes(5.4, 3.2)).figure_
    assert figure is not None
    return image_uri(figure)
