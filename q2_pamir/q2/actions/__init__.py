"""The plugin's actions.

Every `qiime` command may import these modules, so each action imports numba,
scikit-learn and matplotlib only when it runs.
"""
