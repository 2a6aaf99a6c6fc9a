# Only the repository's public URL, on the last line, is left to fill in.
channels:
  - https://packages.qiime2.org/qiime2/2026.10/tiny/released
  - conda-forge
  - bioconda
dependencies:
  - rachis-tiny
  - matplotlib-base
  - numba
  - tqdm
  - pip
  - pip:
      - q2-pamir@git+PUBLIC_URL
