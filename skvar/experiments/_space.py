# SHIM
from skvar.experiments._search_space import (  # noqa: F401
    Candidate,
    Range,
    Space,
    _check_values,
    candidate,
    full_repr,
    suggestion,
)

describe = full_repr
