"""Training a site's model, and choosing the one that serves."""
