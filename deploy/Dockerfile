# From the root of the repository: docker build --file deploy/Dockerfile --tag modewatch .
FROM python:3.11.13-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY schemas schemas
COPY estimators estimators
COPY services services
RUN python -m venv /opt/modewatch && /opt/modewatch/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11.13-slim-bookworm
COPY --from=build /opt/modewatch /opt/modewatch
# LightGBM, with which `fit` trains, needs OpenMP.
RUN apt-get update && apt-get install --yes --no-install-recommends libgomp1 && rm -r /var/lib/apt/lists/*
RUN useradd --uid 10001 modewatch && install -d -o modewatch /var/cache/modewatch
# Kernels are compiled for the processor that runs them, so they go in a volume and not in the image.
ENV PATH=/opt/modewatch/bin:$PATH NUMBA_CACHE_DIR=/var/cache/modewatch PYTHONUNBUFFERED=1
USER 10001
ENTRYPOINT ["modewatch"]
CMD ["--help"]
