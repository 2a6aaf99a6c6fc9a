"""The files inside each artifact: written, read and checked without QIIME 2."""
