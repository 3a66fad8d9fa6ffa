"""The words that headers and dates are written with, in the languages that files come in."""

import re
import unicodedata
from functools import lru_cache

_PLAIN_LETTERS = str.maketrans({"ł": "l", "ø": "o", "đ": "d", "ı": "i", "æ": "ae"})


@lru_cache(maxsize=1 << 16)
def fold(name: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    letters = unicodedata.normalize("NFKD", name).casefold().translate(_PLAIN_LETTERS)
    return re.sub(r"[\W_]+", "", letters) or name.strip()


# Every word below with its accents, which tell one code page from another.
SPELLINGS = {"zł", "kč", "年", "月", "日"}


def _words(text: str) -> frozenset[str]:
    SPELLINGS.update(re.findall(r"[^\W_]+", text))
    return frozenset(map(fold, text.split()))


DATE = _words(
    """date dates datum data fecha dato datetime trade_date trading_date trading_day business_date
    observation_date as_of as_of_date price_date nav_date valuation_date effective_date cob_date
    handelstag stichtag séance data_sesji dátum päivämäärä pvm tarih дата ημερομηνία
    日期 日付 날짜"""
)
TIME = _words("time timestamp open_time gmt_time local_time zeit uhrzeit heure hora ora czas время")
YEAR = _words("year jahr année año anno ano rok jaar")
MONTH = _words("month monat mois mes mese miesiąc maand")
DAY = _words("day tag jour día giorno dzień dag")
PERIOD = YEAR | MONTH | DAY | _words("period time_period week periode okres dt ds")
TICKER = _words(
    """ticker tickers symbol symbols asset instrument security stock isin ric permno secid code name
    underlying fund symbole titre actif nom wertpapier símbolo activo nombre titolo nome
    walor nazwa spółka тикер"""
)
WEIGHT = _words(
    """weight weights weighting allocation w poids pondération gewicht gewichtung anteil peso
    ponderación waga udział вес"""
)
UNITS = _words("shares units quantity qty contracts lots quantité stück anzahl cantidad ilość")
TOTAL = _words(
    """total totals grand_total subtotal sum average mean summe gesamt somme moyenne totale totaal
    suma razem итого 合计"""
)

_CLOSE = """close closed closing close_price closing_price close_last last_close
    settle settlement settlement_price schluss schlusskurs schlusspreis zuletzt letzter
    letzter_kurs dernier dernier_cours clôture clot cours_de_clôture fermeture cierre cerrar último
    precio_de_cierre chiusura prezzo_di_chiusura ultimo_prezzo fechamento fecho slot slotkoers
    laatste zamknięcie kurs_zamknięcia cena_zamknięcia ostatnio stängning stängningskurs slutkurs
    senaste lukkekurs sluttkurs päätöskurssi závěr uzavření záróár kapanış закрытие κλείσιμο
    收盘 收盘价 終値 종가"""
_ADJUSTED = """adj adjusted bereinigt bereinigter angepasst ajusté ajustée ajustado aj aggiustata
    aggiustato rettificata rettificato skorygowane skorygowany aangepaste"""

# What a column can hold, from the best source of returns to the worst. The rest follow.
VALUE_FIELDS = ("adjusted", "close", "price", "pnl", "level", "return", "change")
_FIELDS = {
    "adjusted": "adjusted adj_price adjusted_price price_adjusted "
    + " ".join(f"{a}_{c} {c}_{a}" for a in _ADJUSTED.split() for c in _CLOSE.split()),
    "close": _CLOSE,
    "price": """price prices last_price px_last last_trade prc prccd trdprc_1 obs_value preis
    kurs cours prix precio prezzo preço koers prijs cena pris цена""",
    "return": """return returns ret rets daily_return daily_returns simple_return log_return log_ret
    log_returns rendite rendement rendements rendimiento rentabilidad rendimento retorno zwrot
    stopa_zwrotu доходность""",
    "pnl": "pnl p&l p_and_l daily_pnl profit profit_loss profit_and_loss guv résultat wynik",
    "level": """last px nav nav_per_share value level mid px_mid mid_price spot wert valeur
    valeur_liquidative valor valore wartość""",
    "change": """change chg pct_change variation veränderung variación variazione variação zmiana
    изм 涨跌幅""",
    "open": """open opening px_open eröffnung eröffnungskurs erster ouverture ouv apertura abertura
    otwarcie открытие 开盘 始値""",
    "high": """high px_high hoch tageshoch plus_haut haut máximo máxima massimo hoog max maks
    najwyższy 高 最高 高値""",
    "low": """low px_low tief tagestief plus_bas bas mínimo mínima minimo laag min najniższy
    低 最低 安値""",
    "volume": """volume vol px_volume tickvol tick_volume volumen volumi wolumen wol volym stück
    объём 交易量 成交量 出来高 거래량""",
    "bid": "bid px_bid bid_price geldkurs",
    "ask": "ask px_ask ask_price briefkurs",
    "size": """shares_outstanding units_outstanding total_net_assets market_cap turnover
    open_interest number_of_trades umsatz quantità""",
}
FIELD_OF = {word: field for field, text in _FIELDS.items() for word in _words(text)}

_MONTHS = (
    "january januar jänner janvier enero gennaio janeiro januari styczeń stycznia января январь",
    "february februar février febrero febbraio fevereiro februari luty lutego февраля февраль",
    "march märz maerz mrz mars marzo março maart mrt marts marzec marca марта",
    "april avril abril aprile kwiecień kwietnia апреля апрель",
    "may mai mayo maggio maio mei maj maja мая май",
    "june juni juin junio giugno junho czerwiec czerwca июня июнь",
    "july juli juillet julio luglio julho lipiec lipca июля июль",
    "august août agosto augustus augusti sierpień sierpnia августа",
    "september septembre septiembre settembre setembro wrzesień września сентября сентябрь",
    "october oktober octobre octubre ottobre outubro październik października октября октябрь",
    "november novembre noviembre novembro listopad listopada ноября ноябрь",
    "december dezember décembre diciembre dicembre dezembro grudzień grudnia декабря декабрь",
)
MONTH_OF = {
    name[:length]: month
    for month, names in enumerate(_MONTHS, start=1)
    for name in _words(names)
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}

_HEADINGS = DATE | TIME | PERIOD | TICKER | WEIGHT | FIELD_OF.keys()
_PERCENT = re.compile(r"(?<![\d.,])(?<!\d )%|(?<![a-z])(pct|perc|percent|prozent)(?![a-z])", re.I)


def is_heading(name: str) -> bool:
    """Whether a name is one that columns are known to have."""
    return fold(name) in _HEADINGS


def says_percent(name: str) -> bool:
    """Whether a column's name gives percent as its unit: "Return (%)", but not "VaR 99%"."""
    return _PERCENT.search(name) is not None
