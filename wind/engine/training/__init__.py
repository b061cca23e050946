"""Fitting a recipe: which models a site needs, their blocks of history, searches and weights."""
