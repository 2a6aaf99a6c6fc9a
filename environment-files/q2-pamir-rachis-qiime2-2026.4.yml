# Only the repository's public URL, on the last line, is left to fill in.
channels:
  - https://packages.qiime2.org/qiime2/2026.4/qiime2/released
  - conda-forge
  - bioconda
dependencies:
  - rachis-qiime2
  - matplotlib-base
  - numba
  - tqdm
  - pip
  - pip:
      - q2-pamir@git+PUBLIC_URL
