# From the repository's root: docker build --file deploy/Dockerfile --tag howfar:1.0.0 .
FROM python:3.11-slim AS base
ENV PATH=/opt/howfar/bin:$PATH \
    HOWFAR_KERNEL_CACHE=/opt/howfar/kernels

FROM base AS build
# "cluster" adds Dask, for --scheduler, and "otel" adds OpenTelemetry, for --otlp.
ARG EXTRAS=""
COPY . /source
RUN python -m venv /opt/howfar \
    && /opt/howfar/bin/pip install --no-cache-dir "/source[cloud${EXTRAS:+,$EXTRAS}]" \
    && /opt/howfar/bin/python -m howfar.warmup \
    && install -m 755 /source/deploy/start-howfar /source/deploy/import-dependencies /opt/howfar/bin

FROM base
# osmium reads maps with the system's expat. Debian keeps only a package's newest version, so none is named.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libexpat1 \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/howfar /opt/howfar
RUN import-dependencies \
    && useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin howfar \
    && install -d -o howfar -g howfar /stores
# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
ENV HOWFAR_ROOT=/stores \
    HOWFAR_LISTEN=0.0.0.0:50051 \
    HOWFAR_HTTP=0.0.0.0:5000 \
    HOWFAR_METRICS=0.0.0.0:9464
EXPOSE 50051 5000 9464
# The port opens only once the server can answer, and connecting works with and without TLS.
HEALTHCHECK --interval=10s --start-period=10m \
    CMD ["bash", "-c", ": < /dev/tcp/127.0.0.1/${HOWFAR_LISTEN##*:}"]
ENTRYPOINT ["start-howfar"]
CMD ["serve"]
