import re
from pathlib import Path

from setuptools import find_packages, setup

HERE = Path(__file__).parent
(VERSION,) = re.findall(
    r'^__version__ = "(.+)"',
    (HERE / "q2_pamir" / "__init__.py").read_text(encoding="utf-8"),
    re.MULTILINE,
)

setup(
    name="q2-pamir",
    version=VERSION,
    description="Predict a host trait from microbiome counts: a QIIME 2 plugin.",
    long_description=(HERE / "README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    author="The q2-pamir developers",
    license="BSD-3-Clause",
    python_requires=">=3.10",
    packages=find_packages(include=["q2_pamir*"]),
    package_data={"q2_pamir": ["citations.bib", "py.typed", "reports/assets/*"]},
    # Low floors, so that pip leaves a QIIME 2 environment's versions alone.
    # QIIME 2 is not on PyPI as a whole; it brings biom with it.
    install_requires=[
        "jinja2",
        "joblib>=1.2",
        "matplotlib>=3.6",
        "numba>=0.56",
        "numpy>=1.22",
        "pandas>=1.5",
        "scikit-learn>=1.2",
        "scipy>=1.9",
        "threadpoolctl>=3",
        "tqdm",
    ],
    entry_points={"qiime2.plugins": ["q2-pamir=q2_pamir.plugin_setup:plugin"]},
    zip_safe=False,
)
