from ._results import Outcome as Outcome
from ._results import StudyResult as StudyResult
from ._run import run_study as run_study
from ._study import Study as Study
from ._study import read_study as read_study
from .tracking._log_book import log_book as log_book
from .tracking._log_results import log_results as log_results
from .tracking._ui import serve_ui as serve_ui
