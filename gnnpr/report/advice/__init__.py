"""Advice and forecasts as people read them: text, CSV, JSON and the page."""
