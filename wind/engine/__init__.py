"""Fitting a recipe to a site, and forecasting with the result."""
