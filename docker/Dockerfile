# From the repository's root:  docker build -f docker/Dockerfile -t socbec .
ARG BASE=debian:trixie-slim
FROM ${BASE}

# The kernel and the forms are compiled when they are first used, so the compiler stays in the image.
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates gcc libc6-dev python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/* /var/cache/apt/archives/*.deb \
    && useradd --create-home --uid 1000 socbec \
    && chmod 1777 /home/socbec

COPY LICENSE README.md pyproject.toml /src/
COPY forms /src/forms
COPY socbec_dolfinx /src/socbec_dolfinx

# Behind a proxy that inspects TLS, add:  --secret id=ca,src=/path/to/bundle.crt
RUN --mount=type=secret,id=ca \
    if [ -s /run/secrets/ca ]; then export PIP_CERT=/run/secrets/ca; fi \
    && python3 -m venv /opt/socbec \
    && /opt/socbec/bin/pip install --no-cache-dir '/src[binary]' \
    && rm -rf /src

# The caches go to the home folder. In Docker any --user can write to this one, and Apptainer puts the user's own there.
ENV PATH=/opt/socbec/bin:/usr/local/bin:/usr/bin:/bin \
    HOME=/home/socbec \
    LANG=C.UTF-8
USER 1000
WORKDIR /data
CMD ["socbec", "--help"]
