"""The gate of time: a site's checked inputs, and what of them had arrived by each issue time."""
