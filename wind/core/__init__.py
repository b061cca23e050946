"""The vocabulary that every other package shares: errors, columns, times, settings and fan-out."""
