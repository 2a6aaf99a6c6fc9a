"""Tables and metadata as people have them, checked and joined into a `Study`."""
