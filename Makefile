PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip --disable-pip-version-check --quiet
PEER := tests/peers/opcua

unexport PYTHONDONTWRITEBYTECODE  # the tests start our command hundreds of times

.PHONY: demo test lint bench screenshots lock test-tools

demo: .venv/installed
	@command -v influxd >/dev/null || scripts/debian-packages influxdb || echo "Going on without InfluxDB."
	@exec $(BIN)/pasarela demo

test: test-tools
	$(BIN)/pytest -q -n 4 --dist worksteal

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

screenshots: test-tools
	$(BIN)/python -m scripts.screenshots

lock: | $(BIN)/pip
	$(PIP) install uv
	$(BIN)/uv pip compile --quiet pyproject.toml --extra dev --python-version 3.11 \
		--no-header --no-annotate -o requirements.lock

test-tools: .venv/installed-dev $(PEER)/node_modules/.package-lock.json
	@scripts/debian-packages git openssl mosquitto influxdb mbpoll libmodbus5 chromium

$(BIN)/pip:
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || scripts/debian-packages python3-venv
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml requirements.lock | $(BIN)/pip
	$(PIP) install -c requirements.lock -e .
	@touch $@

.venv/installed-dev: pyproject.toml requirements.lock | $(BIN)/pip
	$(PIP) install -c requirements.lock -e '.[dev]'
	@touch $@ .venv/installed

$(PEER)/node_modules/.package-lock.json: $(PEER)/package-lock.json
	@command -v npm >/dev/null || scripts/debian-packages nodejs npm
	cd $(PEER) && npm ci --silent --no-audit --no-fund --ignore-scripts
