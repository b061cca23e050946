"""From cells to values: headers, vocabulary, units and numbers."""
