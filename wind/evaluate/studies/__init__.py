"""Studies: backtests whose variants answer one question."""
