# The one image of every container: the broker, the nodes, the recorder and the dashboard.
ARG BASE=debian:bookworm-slim
FROM ${BASE}

RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates mosquitto mosquitto-clients python3 python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && python3 -m venv /opt/venv \
    && useradd --uid 10001 --no-create-home anchorwatch
ENV PATH=/opt/venv/bin:$PATH PYTHONUNBUFFERED=1

# The dependencies come before the source, so that a change of code does not fetch them again.
COPY pyproject.toml constraints.txt /src/
RUN python -c 'import tomllib; print(*tomllib.load(open("/src/pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' > /src/needs.txt \
    && pip install --no-cache-dir --no-compile -c /src/constraints.txt -r /src/needs.txt \
    && python -m compileall -q -j 0 -x /tests/ /opt/venv/lib

# Compiling here spares every container the wait. Any user may then use the caches.
ENV HOME=/tmp NUMBA_CACHE_DIR=/var/cache/anchorwatch MPLCONFIGDIR=/var/cache/anchorwatch
COPY . /src
RUN pip install --no-cache-dir --no-deps /src \
    && install -D -m 644 /src/broker/mosquitto.conf /etc/anchorwatch/mosquitto.conf \
    && install -m 755 /src/emulator/as-owner /usr/local/bin/ \
    && for scenario in demo warehouse; do \
        anchorwatch run $scenario --virtual --duration 1s --out /src/warm-up/$scenario || exit 1; \
    done \
    && chmod -R a+rwX /var/cache/anchorwatch \
    && rm -rf /src /tmp/* /tmp/.cache

# A name looked up while the network is cut would otherwise stall a reconnection for 5 s.
ENV RES_OPTIONS="timeout:1 attempts:1"
USER anchorwatch
WORKDIR /work
CMD ["anchorwatch", "--help"]
