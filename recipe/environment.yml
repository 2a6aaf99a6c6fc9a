# conda env create --name q2-pamir --file recipe/environment.yml
channels:
  - https://packages.qiime2.org/qiime2/2026.10/tiny/released
  - conda-forge
  - bioconda
dependencies:
  - rachis-tiny
  # What the plugin needs beyond that distribution.
  - matplotlib-base
  - numba
  - tqdm
  - pip
  - pip:
      - .. # this checkout: conda runs pip from this file's folder
