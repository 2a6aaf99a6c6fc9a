"""Feature tables: what they hold, and how their features are matched."""
