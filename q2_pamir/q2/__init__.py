"""The QIIME 2 adapter: types, actions and their descriptions."""
