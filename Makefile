PYTHON ?= python3
# The Python that GNU Radio was built for.
GNURADIO_PYTHON ?= /usr/bin/python3
PIP_QUIET = -q --disable-pip-version-check

.PHONY: run test lint gnuradio test-gnuradio bench soak

run: .venv/.core
	@.venv/bin/cqa run $(ARGS)

test: .venv/.test
	.venv/bin/python -m pytest $(ARGS)

# The folders are one package only under the name gr_cqa, so mypy sees them through a link.
lint: .venv/.lint
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	@scratch=$$(mktemp -d) && ln -s "$(CURDIR)" "$$scratch/gr_cqa" && cd "$$scratch" && \
	"$(CURDIR)/.venv/bin/mypy" --config-file "$(CURDIR)/pyproject.toml" --cache-dir "$(CURDIR)/.mypy_cache" \
		$(foreach folder,common hw_models blocks flowgraphs studies grc cli benchmarks,-p gr_cqa.$(folder)); \
	status=$$?; rm -r "$$scratch"; exit $$status

gnuradio: .venv-gnuradio/.core
	.venv-gnuradio/bin/cqa grc install

test-gnuradio: .venv-gnuradio/.test
	CQA_NEED_GNURADIO=1 .venv-gnuradio/bin/python -m pytest $(ARGS)

bench: .venv/.test
	@if $(GNURADIO_PYTHON) -c 'import gnuradio' 2>/dev/null; then $(MAKE) .venv-gnuradio/.core; fi
	.venv/bin/python -m benchmarks --out benchmark.json $(ARGS)

soak: .venv/.test
	.venv/bin/python -m benchmarks soak

.venv/.core: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install $(PIP_QUIET) -e '.[files]'
	@touch $@

.venv/.test .venv/.lint: .venv/.%: .venv/.core
	.venv/bin/pip install $(PIP_QUIET) -e '.[$*]'
	@touch $@

# GNU Radio works only with the numpy that it was built against, so that version is held.
KEEP_NUMPY = "numpy==$$($(GNURADIO_PYTHON) -c 'import numpy; print(numpy.__version__)')"

.venv-gnuradio/.core: pyproject.toml
	$(GNURADIO_PYTHON) -m venv --system-site-packages .venv-gnuradio
	.venv-gnuradio/bin/pip install $(PIP_QUIET) $(KEEP_NUMPY) -e '.[files]'
	@touch $@

.venv-gnuradio/.test: .venv-gnuradio/.core
	.venv-gnuradio/bin/pip install $(PIP_QUIET) $(KEEP_NUMPY) -e '.[test]'
	@touch $@
