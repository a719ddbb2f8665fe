FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY app app
COPY detector detector
COPY migrations migrations
COPY rangewatch rangewatch
RUN python -m venv /opt/rangewatch && /opt/rangewatch/bin/pip install --quiet -c constraints.txt .

FROM python:3.11-slim
COPY --from=build /opt/rangewatch /opt/rangewatch
RUN useradd --system --uid 10001 --create-home --home-dir /data rangewatch
ENV PATH=/opt/rangewatch/bin:$PATH PYTHONUNBUFFERED=1
USER 10001
WORKDIR /data
EXPOSE 8000
HEALTHCHECK --start-period=30s CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:8000/readyz', timeout=20)"]
ENTRYPOINT ["rangewatch"]
CMD ["serve", "--host", "0.0.0.0", "--port", "8000"]
