"""Making forecasts, totals and schedules, and publishing or exporting them."""
