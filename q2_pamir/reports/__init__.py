"""The reports: figures, tables and text, with no QIIME 2 in them."""
