# The one image of every container: the broker, the nodes, the recorder and the dashboard.
ARG BASE=debian:bookworm-slim
FROM ${BASE}

RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates mosquitto mosquitto-clients python3 python3-venv \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/* \
    && python3 -m venv --without-pip /opt/venv \
    && useradd --uid 10001 --no-create-home anchorwatch
ENV PATH=/opt/venv/bin:$PATH PYTHONUNBUFFERED=1

# The dependencies come before the source, so that a change of code does not fetch them again.
# Debian's pip is slow to find wheels, so it only installs a newer one. The dependencies' test
# suites, and what only a compiler reads, are left out.
COPY pyproject.toml constraints.txt /src/
RUN python -c 'import tomllib; print(*tomllib.load(open("/src/pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' > /src/needs.txt \
    && python "$(ls /usr/share/python-wheels/pip-*.whl)/pip" install --no-cache-dir --no-compile "pip>=25.1" \
    && pip install --no-cache-dir --no-compile -c /src/constraints.txt -r /src/needs.txt \
    && find /opt/venv/lib -type d -name tests -prune -exec rm -r {} + \
    && find /opt/venv/lib -type f -regex '.*\.\(a\|c\|cpp\|pxd\|pyx\)' -delete

# Two short runs compile the usual methods, and importing our modules leaves the bytecode of just
# what they need. That spares every container the wait. Any user may then use the caches.
ENV HOME=/tmp NUMBA_CACHE_DIR=/var/cache/anchorwatch MPLCONFIGDIR=/var/cache/anchorwatch
COPY . /src
RUN PIP_COMPILE=0 pip install --no-cache-dir --no-deps /src \
    && install -D -m 644 /src/broker/mosquitto.conf /etc/anchorwatch/mosquitto.conf \
    && install -m 755 /src/emulator/as-owner /usr/local/bin/ \
    && printf '%s\n' building warehouse \
        | xargs -P 2 -I NAME anchorwatch run NAME --virtual --duration 1s --out /src/warm-up/NAME \
    && python -c 'import anchorwatch, pkgutil, uvloop; [__import__(m.name) for m in pkgutil.walk_packages(anchorwatch.__path__, "anchorwatch.") if "__" not in m.name]' \
    && chmod -R a+rwX /var/cache/anchorwatch \
    && rm -rf /src /tmp/* /tmp/.cache

# A name looked up while the network is cut would otherwise stall a reconnection for 5 s.
ENV RES_OPTIONS="timeout:1 attempts:1"
USER anchorwatch
WORKDIR /work
CMD ["anchorwatch", "--help"]
