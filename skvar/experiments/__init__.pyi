from ._log import log_results as log_results
