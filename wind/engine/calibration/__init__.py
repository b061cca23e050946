"""From a predictor's raw output to quantiles that hold, now and as outcomes arrive."""
