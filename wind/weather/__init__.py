"""Public weather services: which runs there are, how to ask for them, and when each was known."""
