"""Unseen damage: which repair to make next, and when service will be back."""

from gnnpr.advisor.advice import advise, advise_many
from gnnpr.advisor.forecasts import Forecast, forecast
from gnnpr.advisor.policies import METHODS

__all__ = ["METHODS", "Forecast", "advise", "advise_many", "forecast"]
