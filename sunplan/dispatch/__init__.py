"""Battery plans from forecasts and prices."""
