"""Day-ahead PV and load forecasts and battery plans."""
