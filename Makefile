PYTHON ?= python3
# The Python that GNU Radio was built for.
GNURADIO_PYTHON ?= /usr/bin/python3
PIP_QUIET = -q --disable-pip-version-check
FOLDERS = common hw_models blocks flowgraphs studies grc cli
PYTEST = -m pytest -n auto --dist worksteal

.PHONY: run test test-all lint stubs gnuradio test-gnuradio bench soak

run: .venv/.core
	@.venv/bin/cqa run $(ARGS)

test: .venv/.test
	.venv/bin/python $(PYTEST) -m 'not slow and not study' $(ARGS)

test-all: test
	.venv/bin/python $(PYTEST) -m 'slow or study'

lint: .venv/.lint
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	MYPYPATH=.venv/linked .venv/bin/mypy \
		$(foreach folder,$(FOLDERS),-p gr_cqa.$(folder)) -p benchmarks -m tools.write_stubs -m tools.write_reference

stubs: .venv/.core
	.venv/bin/python tools/write_stubs.py
	.venv/bin/python tools/write_reference.py

gnuradio: .venv-gnuradio/.core
	.venv-gnuradio/bin/cqa grc install

test-gnuradio: .venv-gnuradio/.test
	CQA_NEED_GNURADIO=1 .venv-gnuradio/bin/python $(PYTEST) -m 'not study' $(ARGS)

bench: .venv/.test
	@if $(GNURADIO_PYTHON) -c 'import gnuradio' 2>/dev/null; then $(MAKE) .venv-gnuradio/.core; fi
	.venv/bin/python -m benchmarks --out benchmark.json $(ARGS)

soak: .venv/.test
	.venv/bin/python -m benchmarks soak upsets

# An editable install joins the folders into gr_cqa only when Python runs. These links show it to mypy and editors.
LINK_FOLDERS = mkdir -p $(@D)/linked/gr_cqa && \
	$(foreach folder,$(FOLDERS),ln -sfn ../../../$(folder) $(@D)/linked/gr_cqa/$(folder) &&) \
	echo "$(CURDIR)/$(@D)/linked" > "$$($(@D)/bin/python -c 'import site; print(site.getsitepackages()[0])')/gr_cqa_linked.pth"

.venv/.core: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install $(PIP_QUIET) -e '.[files]'
	@$(LINK_FOLDERS)
	@touch $@

.venv/.test .venv/.lint: .venv/.%: .venv/.core
	.venv/bin/pip install $(PIP_QUIET) -e '.[$*]'
	@touch $@

# GNU Radio works only with the numpy that it was built against, so that version is held.
KEEP_NUMPY = "numpy==$$($(GNURADIO_PYTHON) -c 'import numpy; print(numpy.__version__)')"

.venv-gnuradio/.core: pyproject.toml
	$(GNURADIO_PYTHON) -m venv --system-site-packages .venv-gnuradio
	.venv-gnuradio/bin/pip install $(PIP_QUIET) $(KEEP_NUMPY) -e '.[files]'
	@$(LINK_FOLDERS)
	@touch $@

# The tests run here on the oldest numba that we allow, and in .venv on the newest. The oldest has no build for Python 3.13.
OLDEST_NUMBA = "numba==$(shell sed -n 's/.*"numba>=\([0-9.]*\)".*/\1/p' pyproject.toml).0; python_version < '3.13'"

.venv-gnuradio/.test: .venv-gnuradio/.core
	.venv-gnuradio/bin/pip install $(PIP_QUIET) $(KEEP_NUMPY) $(OLDEST_NUMBA) -e '.[test]'
	@touch $@
