# `conda build recipe --no-test` needs only conda-forge. The test installs QIIME 2, so
# it needs QIIME 2's channel too:
#
#   conda build recipe -c https://packages.qiime2.org/qiime2/2026.10/tiny/released \
#       -c conda-forge -c bioconda
package:
  name: q2-pamir
  version: "{{ PLUGIN_VERSION | default('2026.12.3') }}"

source:
  path: ..

build:
  noarch: python
  script: python -m pip install . --no-deps --no-build-isolation -vv

requirements:
  host:
    - python >=3.10
    - pip
    - setuptools >=64
    - wheel
  run:
    - python >=3.10
    - biom-format
    - jinja2
    - joblib >=1.2
    - matplotlib-base >=3.6
    - numba >=0.56
    - numpy >=1.22
    - pandas >=1.5
    - scikit-learn >=1.2
    - scipy >=1.9
    - threadpoolctl >=3
    - tqdm
    - qiime2 >={{ qiime2 | default('2024.10') }}
    - q2-types >={{ q2_types | default('2024.10') }}

test:
  requires:
    - rachis-cli  # q2cli before 2026.10
  imports:
    - q2_pamir
    - qiime2.plugins.pamir
  commands:
    - qiime pamir simulate --p-n-samples 40 --output-dir study
    - >-
      qiime pamir fit --i-table study/table.qza --m-metadata-file study/trait.qza
      --m-metadata-column trait --p-repeats 1 --output-dir results

about:
  summary: Predict a host trait from microbiome counts.
  license: BSD-3-Clause
  license_family: BSD
  license_file: LICENSE
