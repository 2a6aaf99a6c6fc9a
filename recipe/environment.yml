# conda env create --name q2-pamir --file recipe/environment.yml   (untried)
channels:
  - https://packages.qiime2.org/qiime2/2025.7/tiny/released
  - conda-forge
  - bioconda
dependencies:
  - qiime2-tiny
  - q2templates
  - matplotlib-base
  - numba
  - scikit-learn
  - tqdm
  - pip
  - pip:
      - .. # this checkout: conda runs pip from this file's folder
