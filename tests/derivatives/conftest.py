import pytest

from skvar.derivatives import sample_book


@pytest.fixture(scope="session")
def sample():
    return sample_book()
