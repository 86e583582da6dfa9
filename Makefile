PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip --disable-pip-version-check --quiet
PEER := tests/peers/opcua

unexport PYTHONDONTWRITEBYTECODE  # the tests start our command hundreds of times

.PHONY: demo test test-slow lint bench screenshots lock test-tools debian-tools

demo: .venv/installed
	@command -v influxd >/dev/null || scripts/debian-packages influxdb || echo "Going on without InfluxDB."
	@exec $(BIN)/pasarela demo

test: test-tools
	$(BIN)/pytest -q -n 3 --dist worksteal -m "not slow"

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

screenshots: test-tools
	$(BIN)/python -m scripts.screenshots

lock: | $(BIN)/pip
	$(PIP) install uv
	$(BIN)/uv pip compile --quiet pyproject.toml --extra dev --python-version 3.11 \
		--no-header --no-annotate -o requirements.lock

test-tools: .venv/installed-dev debian-tools

# After the others that may call apt, which takes one caller at a time.
debian-tools: $(PEER)/node_modules/.package-lock.json | $(BIN)/pip
	@scripts/debian-packages git openssl mosquitto influxdb mbpoll libmodbus5 chromium \
		etcd-server systemd

$(BIN)/pip:
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || scripts/debian-packages python3-venv
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml requirements.lock | $(BIN)/pip
	$(PIP) install -c requirements.lock -e .
	@touch $@

.venv/installed-dev: pyproject.toml requirements.lock | $(BIN)/pip
	$(PIP) install --no-compile -c requirements.lock -e '.[dev]'
	@touch $@ .venv/installed

$(PEER)/node_modules/.package-lock.json: $(PEER)/package-lock.json | $(BIN)/pip
	@command -v npm >/dev/null || scripts/debian-packages nodejs npm
	cd $(PEER) && npm ci --silent --no-audit --no-fund --ignore-scripts
