# One image for every worker and the control room. Build it from the top of the repository.
FROM python:3.11.13-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY shared shared
COPY services services
RUN python -m venv /opt/forebay && /opt/forebay/bin/pip install --no-cache-dir '.[opcua]'

FROM python:3.11.13-slim-bookworm
RUN useradd --uid 10001 --no-log-init forebay && install -d -o forebay -g forebay /state /ecp
COPY --from=build /opt/forebay /opt/forebay
ENV PATH=/opt/forebay/bin:$PATH PYTHONUNBUFFERED=1 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
USER 10001
WORKDIR /state
ENTRYPOINT ["forebay"]
CMD ["--help"]
