"""Make `qiime2` another name for `rachis`, whose PyPI wheel has no such module."""

import importlib
import importlib.abc
import importlib.util
import sys

import rachis


class Alias(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, name, path=None, target=None):
        if name.startswith("qiime2."):
            return importlib.util.spec_from_loader(name, self)
        return None

    def exec_module(self, module):
        real = module.__name__.replace("qiime2", "rachis", 1)
        sys.modules[module.__name__] = importlib.import_module(real)


sys.meta_path.insert(0, Alias())
sys.modules["qiime2"] = rachis
