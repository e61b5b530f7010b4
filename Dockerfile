FROM python:3.11-slim

WORKDIR /src
COPY pyproject.toml requirements.txt README.md ./
COPY service service
COPY workers workers
COPY migrations migrations
COPY examples examples
RUN pip install --no-cache-dir -c requirements.txt .

RUN useradd --create-home --uid 1000 varcomp
USER varcomp
WORKDIR /home/varcomp
ENTRYPOINT ["varcomp"]
CMD ["worker"]
