"""Learners, the one torch training loop, boosting and blending."""
