import re
import shutil

import numpy as np
import pandas as pd
import pytest

from skvar import report
from tests.support import garch_returns

MARKUP = "<img src=x><b>$\\desk$</b>"
RETURNS = garch_returns(700, seed=4)
SIGMA = np.sqrt((RETURNS**2).ewm(alpha=0.06).mean()).shift(1)
GOOD = pd.DataFrame({"realized": RETURNS, "VaR": 2.7 * SIGMA, "ES": 3.4 * SIGMA}).iloc[100:]
LOW = GOOD * [1, 0.5, 0.5]


def text_of(path):
    return " ".join(re.sub(r"<[^>]*>", " ", path.read_text(encoding="utf-8")).split())


@pytest.fixture(scope="module")
def full_report(tmp_path_factory):
    return report.write_report(
        tmp_path_factory.mktemp("report") / "report.html",
        {"low\x07" + "_long" * 20: LOW, MARKUP: GOOD},
        quantile=0.01,
        title=MARKUP,
        data=MARKUP,
        rule=MARKUP,
        next_forecast=pd.DataFrame({"VaR": [0.02, 0.03], "ES": [0.025, 0.04]}, index=[0.05, 0.01]),
        value=2.5e6,
        failed={"broken": MARKUP},
        parameters={MARKUP: {MARKUP: 0.123456}},
        contributions=pd.DataFrame({"component_VaR": [0.02, 0.01]}, index=[MARKUP, "日本"]),
        asset_returns=pd.DataFrame({MARKUP: RETURNS, "B": RETURNS}),
        weights=[0.75, 0.25],
        warnings=[MARKUP],
        facts={MARKUP: MARKUP},
    )


def test_the_headline_is_in_money_and_names_stay_text(full_report):
    text = text_of(full_report)
    assert "99% VaR 75,000 3.00% of 2,500,000 99% ES 100,000" in text
    assert "At 95%, not backtested: VaR 50,000" in text
    assert "Champion of 2 models &lt;img src=x&gt;" in text
    assert "<img src=x" not in full_report.read_text(encoding="utf-8")


def test_each_exception_is_listed_with_its_assets(full_report):
    exceptions = (-GOOD.realized > GOOD.VaR).sum()
    assert text_of(full_report).count("$&lt;/b&gt; 75%, B 25%") == exceptions > 0


def test_a_bad_model_without_dates_or_es_is_not_trusted(tmp_path):
    frame = 1e6 * LOW.drop(columns="ES").reset_index(drop=True).head(200)
    text = text_of(
        report.write_report(tmp_path / "r.html", {"m": frame}, quantile=0.01, units="money")
    )
    assert "No, the backtests reject it" in text
    assert f"Last forecast, for the period to row 199 99% VaR {frame.VaR[199]:,.0f}" in text


@pytest.mark.filterwarnings("error")
def test_flat_data_give_a_report(tmp_path):
    path = report.write_report(tmp_path / "r.html", {"a": 0 * GOOD, "b": 0 * GOOD}, quantile=0.01)
    assert "Too few exceptions" in text_of(path)
    assert not re.search(r"\bnan\b", text_of(path))


@pytest.mark.slow
@pytest.mark.parametrize(("width", "height"), [(1280, 720), (390, 844)])
def test_in_a_browser(full_report, width, height):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("no Chromium on the PATH")
    problems, requests = [], []
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": width, "height": height}, offline=True)
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", problems.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(full_report.as_uri())

        assert page.inner_text("#champion strong") == page.title() == MARKUP
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 8
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        for part in ("#forecast", "#champion", "#trust .answer"):
            box = page.locator(part).bounding_box()
            assert box["y"] + box["height"] <= height
        assert 2 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 6
    assert problems == []
    assert [url for url in requests if not url.startswith("data:")] == [full_report.as_uri()]
