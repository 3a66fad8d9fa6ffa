"""Progress on standard error: a bar on a terminal, plain lines in a log."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as rich_progress
from rich.console import Console

from skvar.experiments._study import Study


def steps_per_task(study: Study) -> int:
    """A task's share of the progress bar."""
    return len(study.models) * (study.trials + 1) + 1


class Progress:
    """Counts a study's steps: each trial, each backtest and each registration."""

    def __init__(self, bar: rich_progress.Progress, total: int) -> None:
        self._bar = bar
        self._task = bar.add_task("opening the store", total=total)

    def advance(self, doing: str, steps: int = 1) -> None:
        self._bar.update(self._task, advance=steps, description=doing)

    def say(self, text: str) -> None:
        self._bar.console.out(text, highlight=False)

    def milestone(self, text: str) -> None:
        """A line where there is no bar to show it."""
        if not self._bar.console.is_terminal:
            self.say(f"[{self._bar.tasks[0].percentage:3.0f}%] {text}")


@contextmanager
def showing_progress(total: int, *, shown: bool) -> Iterator[Progress]:
    console = Console(stderr=True, quiet=not shown)
    columns = (
        rich_progress.BarColumn(),
        rich_progress.TaskProgressColumn(),
        rich_progress.TimeElapsedColumn(),
        rich_progress.TextColumn("{task.description}", markup=False),
    )
    hidden = not (shown and console.is_terminal)
    with rich_progress.Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=hidden
    ) as bar:
        yield Progress(bar, total)
