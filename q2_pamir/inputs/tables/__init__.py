"""Count tables: whether they are raw counts, and how their features are matched."""
