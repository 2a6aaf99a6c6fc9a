"""The checks of a whole study. `review` lists them."""
