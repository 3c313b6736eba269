# Every compiled dependency has wheels for amd64 and arm64, so neither stage needs a compiler.
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY edge_agent ./edge_agent
RUN python -m venv /opt/edge-agent/venv \
    && PIP_CONSTRAINT=constraints.txt /opt/edge-agent/venv/bin/pip install --no-cache-dir --only-binary :all: .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin edge-agent \
    && install -d -o edge-agent -g edge-agent -m 750 /var/lib/edge-agent
COPY --from=build /opt/edge-agent/venv /opt/edge-agent/venv
ENV PATH=/opt/edge-agent/venv/bin:$PATH \
    EDGE_AGENT_STATE_DIR=/var/lib/edge-agent
USER 10001:10001
VOLUME /var/lib/edge-agent
EXPOSE 8161
HEALTHCHECK --interval=60s --timeout=20s --start-period=30s \
    CMD ["edge-agent", "status", "-c", "/etc/edge-agent/site.yaml"]
ENTRYPOINT ["edge-agent"]
CMD ["run", "-c", "/etc/edge-agent/site.yaml"]
