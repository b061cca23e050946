"""Getting files and fetched weather into the lake."""
