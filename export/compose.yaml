# qlstm export pump.qlstm -o export/models/detector
# docker compose -f export/compose.yaml up
services:
  serving:
    image: tensorflow/serving:${SERVING_VERSION:-latest}
    command:
      - --model_config_file=/config/models.config
      - --model_config_file_poll_wait_seconds=60
    # Serving has no authentication, so it listens to this host only.
    ports:
      - "127.0.0.1:8500:8500" # gRPC
      - "127.0.0.1:8501:8501" # REST
    volumes:
      - ./models.config:/config/models.config:ro
      - ./models:/models:ro
    restart: unless-stopped
