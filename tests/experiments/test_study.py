"""A study's settings, its search spaces and its file."""

import pytest
from sklearn.pipeline import make_pipeline

import skvar
from skvar.experiments import Study, read_study
from skvar.experiments._search_space import Range
from skvar.experiments._study import candidates
from tests.support import ROOT


def test_a_written_space_replaces_the_models_own_and_a_single_value_is_fixed():
    space = {"lags": {"low": 1, "high": 3}, "windows": [[5], [5, 22]], "l2": 0.01}
    (found,) = candidates(Study(models=["linear"], spaces={"QuantileLinear": space}))
    assert found.space == {"lags": Range(1, 3), "windows": [(5,), (5, 22)]}
    assert found.build({"lags": 2}).get_params()["model__l2"] == 0.01


def test_a_models_own_level_or_horizon_is_not_overridden_by_a_default():
    models = {"mine": skvar.GARCHVaR(quantile=0.05, horizon=10)}
    with pytest.raises(ValueError, match=r"has quantile=0\.05"):
        Study(models=models, horizon=10)
    with pytest.raises(ValueError, match="has horizon=10"):
        Study(models=models, confidence=95)


def test_an_ambiguous_parameter_asks_for_its_full_name():
    twice = make_pipeline(skvar.LagFeatures(), skvar.LagFeatures(), skvar.QuantileLinear())
    with pytest.raises(ValueError, match="lagfeatures-1__lags, lagfeatures-2__lags"):
        Study(models={"mine": twice}, spaces={"mine": {"lags": [1, 2]}})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("trails = 5", "no setting 'trails'. Did you mean trials"),
        ("trials = 0", "trials: this should be greater than or equal to 1"),
        ("trials = true", "trials: this should be a valid integer"),
        ("quantile = 0.99", "write quantile=0.01"),
        ("confidence = 0.01", "write 99, 99% or 0.99"),
        ("confidence = nan", "write 99, 99% or 0.99"),
        ("confidence = 99\nquantile = 0.01", "not both"),
        ("horizon = [1, 0]", "horizon: this should be greater"),
        ("models = []", "models: "),
        ('models = ["garhc"]', "Did you mean garch"),
        ('name = "a/b"', "name: use up to 100 letters"),
        ('data = "prices.csv"', "data: this must be a table"),
        ('[data]\nfile = "a.csv"', "data: there is no setting 'file'. Did you mean files"),
        ("[splits]\nbacktest = 30", "splits.backtest: this should be less than 1"),
        ("[spaces.forest]\nlags = 1", "not among the study's models"),
        ("[spaces.garch]\nasymetric = true", "spaces.garch.asymetric: .* Did you mean asymmetric"),
        ('[spaces.garch]\ndistribution = ["t", "cauchy"]', "spaces.garch.distribution: .*cauchy"),
        ("[spaces.garch]\nquantile = [0.01]", "the study itself sets the level"),
        ("[spaces.ewma]\ndecay = {low = 0.9, high = 1.5}", "spaces.ewma.decay: .*1.5"),
        ("[spaces.ewma]\ndecay = {low = 0.9, high = 0.8}", "low must be below high"),
        ("[spaces.ewma]\ndecay = {min = 0.9}", "write a range as"),
        ("format = 2", "format 2; this skvar reads up to 1"),
        ("trials = ", "study.toml: Invalid value"),
    ],
)
def test_a_fault_in_a_study_file_is_named(tmp_path, text, message):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_study(tmp_path / "study.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_paths_are_relative_to_the_file_and_overrides_win(tmp_path, encoding):
    (tmp_path / "vix.csv").touch()
    text = 'confidence = "97.5%"\ntrials = 3\n[data]\nfiles = "a.csv"\n'
    text += 'exog = ["vix.csv:close", "volume"]'
    (tmp_path / "study.toml").write_text(text + "\n[spaces.ewma]\ndecay = 0.9", encoding=encoding)
    study = read_study(tmp_path / "study.toml", models=["garch"], data={"kind": "prices"})
    assert (study.quantile, study.trials, list(study.models)) == ([0.025], 3, ["garch"])
    assert (study.data.files, study.data.kind) == ([str(tmp_path / "a.csv")], "prices")
    assert study.data.exog == [str(tmp_path / "vix.csv:close"), "volume"]


@pytest.mark.parametrize("path", sorted((ROOT / "experiments" / "studies").glob("*.toml")))
def test_the_shipped_studies_are_valid(path):
    assert candidates(read_study(path))


def test_a_study_file_in_a_legacy_encoding_is_told_the_remedy(tmp_path):
    (tmp_path / "study.toml").write_text("trials = 3\n# café au lait", encoding="cp1252")
    with pytest.raises(ValueError, match="line 2 is not UTF-8"):
        read_study(tmp_path / "study.toml")


def test_a_name_with_separate_accents_is_the_same_name(tmp_path):
    (tmp_path / "study.toml").write_text('name = "Cre\u0301dit cafe\u0301"', encoding="utf-8")
    assert read_study(tmp_path / "study.toml").name == "Cr\xe9dit caf\xe9"


@pytest.mark.parametrize(
    "text", ["models = " + "[" * 5000 + "]" * 5000, "data.weights" + ".a" * 5000 + " = 1"], ids="ab"
)
def test_a_file_that_is_nested_too_deeply_is_named(tmp_path, text):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(ValueError, match="nested too deeply"):
        read_study(tmp_path / "study.toml")
