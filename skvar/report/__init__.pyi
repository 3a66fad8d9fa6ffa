from ._backtest_displays import ForecastDisplay as ForecastDisplay
from ._backtest_displays import TrafficLightDisplay as TrafficLightDisplay
from ._comparison_displays import LossDifferenceDisplay as LossDifferenceDisplay
from ._comparison_displays import MurphyDisplay as MurphyDisplay
from ._report import write_report as write_report
from ._risk_displays import ContributionDisplay as ContributionDisplay
from ._risk_displays import HillDisplay as HillDisplay
from ._risk_displays import MeanExcessDisplay as MeanExcessDisplay
