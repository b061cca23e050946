"""Scenarios, and what is read from them: portfolios, schedules, bids and ramps."""
