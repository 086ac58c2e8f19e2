FROM python:3.11-slim

WORKDIR /opt/tipoff
COPY requirements/base.txt requirements/
RUN pip install --no-cache-dir --require-hashes --requirement requirements/base.txt

COPY pyproject.toml README.md ./
COPY dashboard dashboard
COPY gnn gnn
COPY graphdb graphdb
COPY tipoff tipoff
RUN pip install --no-cache-dir --no-deps . \
    && useradd --create-home --uid 1000 tipoff \
    && install --directory --owner tipoff --mode 700 /workspace

USER tipoff
WORKDIR /home/tipoff
ENV TIPOFF_WORKSPACE=/workspace
ENTRYPOINT ["tipoff"]
CMD ["--help"]
