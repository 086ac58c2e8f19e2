# Neo4j with GDS, and tipoff beside it. See docs/operations.md.
#   export NEO4J_PASSWORD=...        (8 characters or more)
#   docker compose run --rm tipoff run /data --out /workspace/out
x-tipoff: &tipoff
  build: .
  environment:
    NEO4J_URI: bolt://neo4j:7687
    NEO4J_USERNAME: neo4j
    NEO4J_PASSWORD: ${NEO4J_PASSWORD:?choose a password for Neo4j}
    TIPOFF_ID_KEY: ${TIPOFF_ID_KEY:-}
  volumes:
    - workspace:/workspace
    - ${TIPOFF_DATA:-./data}:/data:ro
  depends_on:
    neo4j:
      condition: service_healthy

services:
  neo4j:
    image: neo4j:5.26-community
    restart: unless-stopped
    environment:
      NEO4J_AUTH: neo4j/${NEO4J_PASSWORD:?choose a password for Neo4j}
      NEO4J_PLUGINS: '["graph-data-science"]'
      NEO4J_dbms_security_procedures_unrestricted: gds.*
      NEO4J_dbms_usage__report_enabled: "false"
      NEO4J_server_memory_heap_max__size: ${NEO4J_HEAP:-4g}
      NEO4J_db_memory_transaction_max: ${NEO4J_QUERY_MEMORY:-2g}
    ports:
      - 127.0.0.1:7474:7474
      - 127.0.0.1:7687:7687
    volumes:
      - graph:/data
    healthcheck:
      test: ["CMD-SHELL", 'NEO4J_USERNAME=neo4j NEO4J_PASSWORD="$${NEO4J_AUTH#neo4j/}" cypher-shell "RETURN gds.version()"']
      interval: 15s
      timeout: 30s
      retries: 5
      start_period: 180s

  # For single commands: docker compose run --rm tipoff status
  tipoff:
    <<: *tipoff
    profiles: [command]

  retrain:
    <<: *tipoff
    restart: unless-stopped
    init: true
    entrypoint: ["sh", "-c"]
    command: ["while true; do tipoff retrain /data --out /workspace/out; sleep 86400; done"]
    healthcheck:
      test: ["CMD", "tipoff", "status"]
      interval: 10m
      timeout: 2m
      start_period: 2h

volumes:
  graph:
  workspace:
