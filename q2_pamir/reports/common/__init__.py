"""What every report is made of: the page, the figures' style, and names."""
