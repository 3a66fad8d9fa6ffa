"""What a user might store. The tests run this with the code of a release, and with today's.

python user_script.py files FOLDER    pickle, joblib and skops files, and their numbers
python user_script.py store           ./mlruns, with a VaR model and a pricer
python user_script.py interrupt       a study in ./mlruns that dies halfway

The last two use private names of release 0.1.0, and run with that release only.
"""

import json
import lzma
import os
import pickle
import shutil
import sys
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import skops.io
from sklearn.gaussian_process.kernels import RBF
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

import skvar

PRICES = skvar.data.load_sp500().iloc[:900]
RETURNS = skvar.to_returns(PRICES[:321])
X, Y = skvar.make_xy(RETURNS[:300])
BOOK = pd.DataFrame(
    {
        "underlying": "A",
        "type": ["put", "call"],
        "strike": 100,
        "maturity": 0.5,
        "quantity": [-3, 1],
    }
)
MARKET = pd.DataFrame({"underlying": ["A"], "spot": 100, "volatility": 0.3, "rate": 0.04})
SCENARIOS = pd.DataFrame({"A": np.linspace(90, 110, 30)})
STUDY = """
name = "risk"
models = ["historical", "ewma"]
trials = 4
quantile = 0.05

[data]
files = ["prices.csv"]
"""


def book_and_market():
    return skvar.derivatives.Book(BOOK), skvar.derivatives.Market(MARKET)


def estimators():
    """Every estimator, fitted."""
    level = {"quantile": 0.05}
    plain = "CARE CAViaR EWMAVaR EnsembleVaR ExtremeValueVaR GARCHVaR HistoricalVaR ParametricVaR"
    models = {name: getattr(skvar, name)(**level) for name in [*plain.split(), "PooledVaR"]}
    for model in (
        skvar.ExpectileRegressor(**level),
        skvar.QuantileLinear(**level),
        skvar.QuantileTree(**level),
        skvar.QuantileForest(n_estimators=5, **level),
        skvar.QuantileGBM(n_estimators=5, **level),
    ):
        models[type(model).__name__] = make_pipeline(skvar.LagFeatures(), model)
    inner = skvar.HistoricalVaR(**level)
    models["ConformalVaR"] = skvar.ConformalVaR(inner)
    models["VolatilityFiltered"] = skvar.VolatilityFiltered(inner)
    models["MultiQuantile"] = skvar.MultiQuantile(inner, quantiles=[0.05, 0.1])
    models["search"] = GridSearchCV(
        inner, {"window": [50, 100]}, scoring=skvar.metrics.fz0_scorer, cv=TimeSeriesSplit(2)
    )
    models["pricer"] = skvar.GPRPortfolioPricer(*book_and_market())
    models["pricer of values"] = skvar.GPRPortfolioPricer(kernel=RBF())
    return {name: model.fit(*training_data(name)) for name, model in models.items()}


def training_data(name):
    pricers = {"pricer": [SCENARIOS], "pricer of values": [SCENARIOS, np.log(SCENARIOS["A"])]}
    return pricers.get(name, [X, Y])


def results():
    """Every sort of result, and a book and a market."""
    book, market = book_and_market()
    walks = {
        name: skvar.walk_forward(model(quantile=0.05), RETURNS, min_train=200, refit_every=50)
        for name, model in {"ewma": skvar.EWMAVaR, "historical": skvar.HistoricalVaR}.items()
    }
    realized, var = walks["ewma"]["realized"], walks["ewma"]["VaR"]
    comparison = skvar.compare(walks, quantile=0.05)
    return {
        "book": book,
        "market": market,
        "book risk": skvar.derivatives.book_risk(book, market, SCENARIOS, quantile=0.1),
        "backtest": skvar.backtest(realized, var, quantile=0.05),
        "comparison": comparison,
        "diebold mariano": comparison.diebold_mariano("ewma", "historical"),
        "explanation": skvar.evaluation.explain_exceptions(realized, var),
        "attribution": skvar.evaluation.pnl_attribution(realized, realized.round(2)),
        "tail": skvar.measures.peaks_over_threshold(Y),
        "stressed": skvar.portfolio.stressed_es(Y, window=100),
        "summary": skvar.QuantileLinear(quantile=0.05).fit(X, Y).summary(),
        "options": skvar.data.ReadOptions(decimal=","),
        "study": skvar.experiments.Study(models=["ewma"], spaces={"ewma": {"decay": [0.9, 0.95]}}),
    }


def numbers(name, stored):
    """The numbers that a user would ask of a stored object."""
    ask = {
        "book": lambda: stored.value(book_and_market()[1], SCENARIOS),
        "market": lambda: book_and_market()[0].value(stored, SCENARIOS),
        "book risk": lambda: [*np.ravel(stored.risk), *stored.pricer.predict(SCENARIOS)],
        "backtest": lambda: [stored.pvalue, stored.expected, *stored.tests["statistic"]],
        "comparison": lambda: stored.diebold_mariano("ewma", "historical"),
        "diebold mariano": lambda: [stored.statistic, stored.pvalue],
        "explanation": lambda: [stored.auc, stored.pvalue, len(stored.verdict)],
        "attribution": lambda: [stored.spearman, stored.ks],
        "tail": lambda: [stored.shape, stored.scale],
        "stressed": lambda: stored.ES,
        "summary": lambda: stored.table,
        "options": lambda: stored.decimal == ",",
        "study": lambda: [stored.trials, stored.splits.refit_every],
        "pricer": lambda: stored.predict(SCENARIOS[1:-1] + 0.1),
        "pricer of values": lambda: stored.predict(SCENARIOS[1:-1] + 0.1),
    }.get(name, lambda: skvar.predict_risk(stored, RETURNS[300:]).tail(3))
    return np.ravel(np.asarray(ask(), dtype=float)).tolist()


def write_files(folder):
    models = estimators()
    everything = models | results()
    (folder / "objects.pickle.xz").write_bytes(lzma.compress(pickle.dumps(everything)))
    joblib.dump(everything, folder / "objects.joblib.xz")
    # skops cannot write the tables that results hold.
    models |= {name: everything[name] for name in ("book", "market", "tail", "attribution")}
    (folder / "objects.skops.xz").write_bytes(lzma.compress(skops.io.dumps(models)))
    answers = {name: numbers(name, stored) for name, stored in everything.items()}
    (folder / "numbers.json").write_text(json.dumps(answers) + "\n")


def run_night(rows, **settings):
    """Run the study file on the first rows of the prices."""
    PRICES[:rows].to_csv("prices.csv")
    study = skvar.experiments.read_study("study.toml", **settings)
    (outcome,) = skvar.experiments.run_study(study, progress=True).outcomes
    losses = outcome.leaderboard["pinball"].to_dict()
    risk = {name: outcome.forecast[name] for name in ("VaR", "ES")}
    return outcome, {"version": outcome.version, **risk, **losses}


def write_store():
    """Register a model and a pricer, and note what the release gives on the following nights."""
    from skvar.cli import main
    from skvar.experiments import _conclusion

    _conclusion._report = _conclusion._picture = lambda *_: b""  # drawing is slow
    Path("study.toml").write_text(STUDY)
    BOOK.to_csv("book.csv", index=False)
    MARKET.to_csv("market.csv", index=False)
    command = "book book.csv market.csv --register --name desk --no-report"
    assert main(command.split()) == 0
    outcome, first = run_night(890)
    Path("outcome.pickle").write_bytes(pickle.dumps(outcome))
    shutil.copytree("mlruns", "first night")
    answers = {"first": first, "served": served(), "next": run_night(900)[1]}
    answers["unbroken"] = run_night(900, name="broken")[1]
    Path("numbers.json").write_text(json.dumps(answers))
    shutil.rmtree("mlruns")
    Path("first night").rename("mlruns")


def served():
    """The answers of the first versions, loaded by MLflow."""
    import mlflow

    mlflow.set_tracking_uri("sqlite:///mlruns/mlflow.db")
    risk = mlflow.pyfunc.load_model("models:/risk/1").predict(PRICES.reset_index())
    values = mlflow.pyfunc.load_model("models:/desk/1").predict(SCENARIOS)
    return [*risk[["VaR", "ES"]].iloc[-1], *values["value"]]


def interrupt():
    """Die without cleaning up, after a few trials."""
    from skvar.experiments._journal import Journal

    put, trials = Journal.put, []

    def put_and_die(journal, key, value):
        put(journal, key, value)
        trials.extend([key] * key.startswith("trial"))
        if len(trials) == 5:
            os._exit(9)

    Journal.put = put_and_die
    run_night(900, name="broken")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    job, *folders = sys.argv[1:]
    {"files": write_files, "store": write_store, "interrupt": interrupt}[job](*map(Path, folders))
