"""A case's runs in MLflow: a parent, and a child for each model. Every step can be repeated."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

from skvar.experiments._entry import Entry, plain
from skvar.experiments._journal import Journal
from skvar.experiments._space import describe
from skvar.experiments.tracking._store import Store, csv_bytes, version_tags


def close_abandoned(store: Store, experiment: str, owner: str, status: str) -> None:
    """End the runs of this workspace that are still open. Its lock proves that none is alive."""
    query = f"attributes.status = 'RUNNING' and tags.`skvar.owner` = '{owner}'"
    for run in store.client.search_runs([experiment], query):
        store.client.set_terminated(run.info.run_id, status)


class Tracker:
    """Writes one case. After an interruption it takes up the same runs."""

    def __init__(
        self, store: Store, experiment: str, journal: Journal, owner: str, params: Mapping[str, Any]
    ) -> None:
        self._store, self._experiment, self._params = store, experiment, params
        self._tags = {"skvar.attempt": journal.attempt, "skvar.owner": owner} | version_tags()
        query = f"tags.`skvar.attempt` = '{journal.attempt}'"
        found = store.client.search_runs([experiment], query) if journal.resumed else []
        self._runs = {run.data.tags.get("skvar.model"): run.info for run in found}

    @property
    def run_id(self) -> str:
        """The parent's id."""
        return self._runs[None].run_id

    def start(self, name: str) -> None:
        """Open the parent run."""
        if None in self._runs:
            self._store.client.update_run(self.run_id, status="RUNNING")
        self._log(None, name, {}, params=self._params)

    def log_entry(self, entry: Entry) -> None:
        """Write a model's child run in full."""
        if entry.name in self._runs and self._runs[entry.name].status in ("FINISHED", "FAILED"):
            return
        tuned = {f"model.{key}": value for key, value in entry.params.items()}
        run_id = self._log(
            entry.name,
            entry.name,
            {"mlflow.parentRunId": self.run_id, "skvar.model": entry.name},
            params={**self._params, "model": entry.name, **tuned},
            metrics=_metrics(entry) | {"trial_loss": [trial.loss for trial in entry.trials]},
            tags={"error": entry.error} if entry.error else None,
        )
        files = {"estimator.txt": describe(entry.estimator).encode()}
        if entry.trials:
            files["trials.csv"] = csv_bytes(_trials(entry))
        if entry.forecasts is not None:
            files["forecasts.csv"] = csv_bytes(entry.forecasts)
        self._store.log_files(run_id, files)
        self._store.client.set_terminated(run_id, "FAILED" if entry.error else "FINISHED")

    def log_conclusion(
        self, champion: Entry, record: Mapping[str, Any], files: Mapping[str, bytes]
    ) -> None:
        """Rank the children, and give the parent the champion's scores and the files."""
        board = pd.DataFrame(record["leaderboard"]).set_index("model")
        for name, row in board.iterrows():
            ranks = row[["rank", "skill", "mcs_pvalue"]].to_dict()
            self._log(name, "", {}, metrics=ranks, tags={"champion": name == champion.name})
        risk = {key: record["forecast"][key] for key in ("VaR", "ES")}
        tags = {"champion": champion.name, "reason": record["reason"]}
        tags["mlflow.note.content"] = _description(board, record)
        self._log(None, "", {}, metrics=_metrics(champion) | risk, tags=tags)
        tables = {
            "leaderboard.csv": csv_bytes(board),
            "forecasts.csv": csv_bytes(champion.forecasts),
            "forecast.json": json.dumps(record["forecast"]).encode(),
        }
        self._store.log_files(self.run_id, {**tables, **files})

    def end(self, status: str) -> None:
        """Close the parent run."""
        self._store.client.set_terminated(self.run_id, status)

    def _log(self, model: str | None, name: str, own_tags: dict[str, str], **values: Any) -> str:
        if model not in self._runs:
            tags = self._tags | own_tags
            run = self._store.client.create_run(self._experiment, run_name=name, tags=tags)
            self._runs[model] = run.info
        info = self._runs[model]
        self._store.log(info.run_id, timestamp=info.start_time, **values)
        return info.run_id


def _metrics(entry: Entry) -> dict[str, Any]:
    if entry.error:
        return {}
    scores = {key: value for key, value in entry.scores().items() if not isinstance(value, str)}
    tests = entry.backtest.tests[["statistic", "pvalue"]].stack()
    return scores | {f"{test}_{column}": value for (test, column), value in tests.items()}


def _trials(entry: Entry) -> pd.DataFrame:
    rows = [
        {"state": t.state, "folds": len(t.losses), "loss": t.loss, "error": t.error}
        | plain(t.params)
        for t in entry.trials
    ]
    return pd.DataFrame(rows).rename_axis("trial")


def _description(board: pd.DataFrame, record: Mapping[str, Any]) -> str:
    """The leaderboard for the run's front page. It is indented, so Markdown takes it as text."""
    columns = ["pinball", "fz0", "exceptions", "coverage_pvalue", "status", "VaR", "ES"]
    table = board[columns].rename_axis(None).to_string(float_format="{:.4g}".format)
    lines = [f"Champion: {record['champion']}", record["reason"], "", *table.splitlines()]
    return "\n".join(f"    {line}" for line in lines)
