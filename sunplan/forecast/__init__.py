"""PV and load forecasts from what is known."""
