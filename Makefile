PYTHON := $(shell scripts/active-python || echo .venv/bin/python)
QIIME := $(dir $(PYTHON))qiime

.PHONY: setup demo demo-with-qiime test test-rachis test-newest lint

setup:
	@scripts/setup $(WITH)

# Without QIIME 2, the same analysis runs in Python and writes the same reports.
demo: setup
	@if [ -x "$(QIIME)" ]; then $(MAKE) --no-print-directory demo-with-qiime; \
	else $(PYTHON) scripts/demo.py demo; fi

demo-with-qiime:
	mkdir -p demo
	$(QIIME) pamir simulate --p-n-classes 2 \
	    --o-table demo/table.qza --o-trait demo/trait.qza
	$(QIIME) pamir fit --i-table demo/table.qza \
	    --m-metadata-file demo/trait.qza --m-metadata-column trait \
	    --o-model demo/model.qza --o-loadings demo/loadings.qza \
	    --o-results demo/results.qza --o-cv-plot demo/cv_plot.qzv \
	    --o-loadings-plot demo/loadings_plot.qzv
	$(QIIME) pamir simulate --p-n-classes 2 --p-random-state 1 \
	    --o-table demo/new-table.qza --o-trait demo/new-trait.qza
	$(QIIME) pamir predict-pamir --i-table demo/new-table.qza \
	    --i-model demo/model.qza --o-predictions demo/predictions.qza
	$(QIIME) pamir evaluate-predictions --i-predictions demo/predictions.qza \
	    --m-metadata-file demo/new-trait.qza --m-metadata-column trait \
	    --o-visualization demo/evaluation.qzv
	@$(PYTHON) scripts/demo.py demo --unpack

test:
	@scripts/setup tests
	$(PYTHON) -m pytest -n 2 --dist loadfile $(TESTS)

test-rachis:
	@scripts/setup-rachis
	.venv-rachis/bin/python -m pytest -n 2 --dist loadfile

# Today's numpy, pandas, numba, scikit-learn and Parsl. CI leaves this out, so that
# another project's release cannot fail it.
test-newest:
	@scripts/setup-rachis newest
	.venv-newest/bin/python -m pytest -n 2 --dist loadfile

# The newest import-linter would upgrade click, and the qiime command needs click 8.1.
lint: setup
	@$(PYTHON) -m pip install --quiet 'ruff==0.17.8' 'mypy==2.5.0' 'import-linter==2.7'
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(dir $(PYTHON))lint-imports
	$(PYTHON) -m mypy
