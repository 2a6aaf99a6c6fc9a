"""Tables and metadata as people have them, checked and made ready to fit."""
