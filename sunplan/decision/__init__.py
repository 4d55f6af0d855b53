"""Decision-focused learning: forecasts that are trained on the bill, after Depoortere, Kazmi and Driesen (2026)."""
