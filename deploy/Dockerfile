# From the root of the repository: docker build -f deploy/Dockerfile -t pasarela .

FROM python:3.11-bookworm AS build
WORKDIR /source
COPY pyproject.toml requirements.lock README.md LICENSE ./
COPY dashboards dashboards
COPY gateway gateway
COPY logic_traccion logic_traccion
COPY mappings mappings
COPY pasarela_bus pasarela_bus
COPY protocols protocols
COPY simulator simulator
RUN python -m venv /opt/pasarela && /opt/pasarela/bin/pip install --no-cache-dir -c requirements.lock .

FROM python:3.11-slim-bookworm
# A new volume takes the owner of the folder that it is mounted on.
RUN useradd --uid 10001 --user-group --home-dir /data --no-create-home pasarela \
    && install -d -o pasarela -g pasarela /data /generated
COPY --from=build /opt/pasarela /opt/pasarela
ENV PATH=/opt/pasarela/bin:$PATH
USER 10001:10001
VOLUME /data
ENTRYPOINT ["pasarela"]
CMD ["run", "/site", "--data", "/data"]
