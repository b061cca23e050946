"""The learners, and the boosters that correct them."""
