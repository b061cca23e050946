"""What a learner is shown: lags, weather, phase space, granules, and the choice among them."""
