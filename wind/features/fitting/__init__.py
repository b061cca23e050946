"""What features learn from the training period. Unlike the features themselves, this reads outcomes."""
