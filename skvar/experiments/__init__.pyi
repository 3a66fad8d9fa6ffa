from ._log import log_results as log_results
from ._results import Outcome as Outcome
from ._results import StudyResult as StudyResult
from ._run import run_study as run_study
from ._study import Study as Study
from ._study import read_study as read_study
