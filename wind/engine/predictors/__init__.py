"""What forecasts from a view of a site, and the ways to combine those forecasts."""
