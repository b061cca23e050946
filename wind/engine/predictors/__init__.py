"""What forecasts from a view, and the ways to combine such predictors."""
