"""Books of trades, scenarios and devices."""
