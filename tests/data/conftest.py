import pandas as pd
import pytest


@pytest.fixture
def file(tmp_path):
    def write(name="data", **columns):
        path = tmp_path / f"{name}.csv"
        path.parent.mkdir(exist_ok=True)
        pd.DataFrame(columns).to_csv(path)
        return str(path)

    return write
