# qlstm export pump.qlstm -o export/models/detector
# docker compose -f export/compose.yaml up
services:
  serving:
    image: tensorflow/serving:${SERVING_VERSION:-latest}
    # The stock image is reported to exist for amd64 only; other hosts have to emulate it.
    platform: linux/amd64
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
    # Healthy once a version of the model is loaded. The image has bash, but no curl.
    healthcheck:
      test:
        - CMD
        - bash
        - -c
        - >-
          exec 3<>/dev/tcp/127.0.0.1/8501
          && printf 'GET /v1/models/detector HTTP/1.0\r\n\r\n' >&3
          && grep -q '"AVAILABLE"' <&3
      interval: 30s
      timeout: 5s
      start_period: 60s
    restart: unless-stopped
