# The gateway with an IoTDB beside it, for a first try. Load the gateway's image first, as docs/containers.md shows.
# Both have the account root/root, so their ports are published to this machine only.
services:
  gateway:
    image: localhost/mqtt-iotdb:${GATEWAY_VERSION:?Set it to the version that docker load printed}
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    stop_grace_period: 30s
    environment:
      MQTT_IOTDB_GATEWAY_IOTDB_URLS: iotdb:6667
      MQTT_IOTDB_MQTT_PAYLOAD_FORMATTER: auto
    ports:
      - 127.0.0.1:1883:1883
      - 127.0.0.1:9883:9883
    volumes:
      - queue:/var/lib/mqtt-iotdb
    healthcheck:
      test: [CMD, /usr/bin/mqtt-iotdb, health]
      interval: 30s
      timeout: 15s

  # The gateway queues messages until IoTDB has started, so it does not wait for it.
  iotdb:
    image: apache/iotdb:2.0.1-beta-standalone
    restart: unless-stopped
    hostname: iotdb
    environment:
      dn_rpc_address: iotdb
    ports:
      - 127.0.0.1:6667:6667
    volumes:
      - iotdb:/iotdb/data

volumes:
  queue:
  iotdb:
