PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
PACKAGES := _utils model analytic sim experiments reports cli

REPLICATE := $(if $(SEED),--seed $(SEED)) $(if $(JOBS),--jobs $(JOBS))
SIMULATE := $(REPLICATE) $(if $(ENGINE),--engine $(ENGINE)) \
	$(if $(REPLICATIONS),--replications $(REPLICATIONS))

.PHONY: figures audit calibrate study test test-generic coverage lint docs notebook bench setup

figures: $(READY)
	$(BIN)/lossq figures --out out/figures $(SIMULATE)

audit: $(READY)
	$(BIN)/lossq audit --out out/audit $(SIMULATE)

calibrate: $(READY)
	$(BIN)/lossq calibrate --out out/calibrate $(REPLICATE)

study: $(READY)
	$(BIN)/lossq study examples/studies/methods.toml --out out/study $(if $(JOBS),--jobs $(JOBS))

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadfile

# On x86-64: numba, NumPy, OpenBLAS and the C library without AVX or fused multiply-add.
test-generic: $(READY)
	NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES= OPENBLAS_CORETYPE=Nehalem \
	NPY_DISABLE_CPU_FEATURES="X86_V3 X86_V4 AVX512_ICL AVX512_SPR" \
	GLIBC_TUNABLES=glibc.cpu.hwcaps=-AVX2,-FMA,-FMA4,-AVX512F $(MAKE) test

coverage: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadfile --cov --cov-report term-missing:skip-covered

# The packages lie at the top of the repository, so mypy finds them through a link named lossq.
lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .venv/typing && ln -sfn ../.. .venv/typing/lossq
	cd .venv/typing && ../bin/mypy --config-file ../../pyproject.toml -m lossq $(PACKAGES:%=-p lossq.%)

docs: .venv/.docs-ready
	$(BIN)/sphinx-build --quiet --fail-on-warning --doctree-dir build/doctrees docs out/docs

notebook: .venv/.docs-ready
	$(BIN)/jupyter-execute --inplace docs/tutorials/tour.ipynb

.venv/.docs-ready: docs/requirements.lock $(READY)
	$(BIN)/pip install --quiet --no-compile --no-deps --requirement docs/requirements.lock
	touch $@

# The peers need an older pandas, so they get an environment of their own.
bench: .venv-bench/.ready
	.venv-bench/bin/python -m benchmarks $(TOPICS)

.venv-bench/.ready: benchmarks/requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/pip install --quiet --requirement benchmarks/requirements.lock
	.venv-bench/bin/pip install --quiet --no-deps --editable .
	touch $@

setup: $(READY)

# Byte code is made on all cores, and not for the libraries' own tests.
$(READY): requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --requirement requirements.lock
	-$(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib
	$(BIN)/pip install --quiet --no-deps --editable .
	touch $@
