import re

import skvar
from tests.support import ROOT


def test_every_warning_class_in_the_source_is_exported():
    source = "".join(path.read_text() for path in (ROOT / "skvar").rglob("*.py"))
    named = set(re.findall(r"\b[A-Z]\w+Warning\b", source))
    built_in = {"UserWarning", "RuntimeWarning", "FutureWarning", "DeprecationWarning"}
    assert named - built_in == set(skvar.exceptions.__all__)
    defined = re.findall(r"^class (\w+Warning)\b", source, re.M)
    assert len(defined) == len(set(defined))
