"""What forecasts and plans were worth."""
