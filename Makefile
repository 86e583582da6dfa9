PYTHON ?= python3
SEED ?= 1
BIN := .venv/bin
PIP := $(BIN)/pip --disable-pip-version-check --quiet
PEER := tests/peers/opcua
# uv takes a fifth of the time. Where it cannot work, pip does.
install = scripts/uv pip install --python $(BIN)/python $(1) || $(PIP) install $(1)

unexport PYTHONDONTWRITEBYTECODE  # the tests start our command hundreds of times

.PHONY: demo test test-slow lint bench faults takeover soak loss screenshots lock test-tools debian-tools

demo: .venv/installed
	@command -v influxd >/dev/null || scripts/debian-packages influxdb || echo "Going on without InfluxDB."
	@exec $(BIN)/pasarela demo

# More workers than cores: a test on real servers waits for more than half of its time.
test: test-tools
	$(BIN)/pytest -q -n 5 --dist worksteal -m "not slow"

test-slow: test-tools
	$(BIN)/pytest -q -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: test-tools
	$(BIN)/python -m benchmarks.linea1
	$(BIN)/python -m benchmarks.replay
	$(BIN)/python -m benchmarks.console
	$(BIN)/python -m benchmarks.lists
	$(BIN)/python -m benchmarks.race

faults: test-tools
	$(BIN)/python -m benchmarks.faults --seed $(SEED) --faults 200

takeover soak: test-tools
	$(BIN)/python -m benchmarks.$@

loss: test-tools
	@scripts/debian-packages strace
	$(BIN)/python -m benchmarks.loss

screenshots: test-tools
	$(BIN)/python -m scripts.screenshots

lock: | $(BIN)/pip
	scripts/uv pip compile pyproject.toml --extra dev --python-version 3.11 \
		--no-header --no-annotate -o requirements.lock

test-tools: debian-tools .venv/compiled $(PEER)/node_modules/.package-lock.json

debian-tools:
	@scripts/debian-packages git openssl mosquitto influxdb mbpoll libmodbus5 chromium \
		etcd-server systemd

$(BIN)/pip:
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || scripts/debian-packages python3-venv
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml requirements.lock | $(BIN)/pip
	$(call install,-c requirements.lock -e .)
	@touch $@

.venv/installed-dev: pyproject.toml requirements.lock | $(BIN)/pip
	$(call install,--no-compile -c requirements.lock -e '.[dev]')
	@touch $@ .venv/installed

# Byte-compiles what the tests import, or every worker would at once. The run reports any error.
.venv/compiled: .venv/installed-dev
	@$(BIN)/pytest --collect-only >/dev/null || true
	@$(BIN)/python -c 'import asyncua.server.standard_address_space.standard_address_space'
	@touch $@

$(PEER)/node_modules/.package-lock.json: $(PEER)/package-lock.json
	@command -v npm >/dev/null || scripts/debian-packages nodejs npm
	cd $(PEER) && npm ci --silent --no-audit --no-fund --ignore-scripts
