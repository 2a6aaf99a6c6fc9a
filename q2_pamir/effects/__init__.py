"""What the trait does to each feature, and how sure that is. Start at `steps`."""
