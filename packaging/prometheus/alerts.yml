# Prometheus alert rules for mqtt-iotdb. They expect a scrape job named mqtt-iotdb.
groups:
  - name: mqtt-iotdb
    rules:
      - alert: MqttIotdbDown
        expr: up{job="mqtt-iotdb"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          description: The gateway or the network to it is down. See journalctl -u mqtt-iotdb.

      - alert: MqttIotdbQueueBlocked
        expr: mqtt_iotdb_queue_blocked == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot queue messages"
          description: The queue is full or the disk fails. mqtt-iotdb status says which.

      - alert: MqttIotdbMessagesDropped
        expr: increase(mqtt_iotdb_messages_dropped_total[15m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is losing messages"
          description: The queue is full or damaged. Restore the link, or raise gateway_queue_max_size.

      - alert: MqttIotdbRejectsEvicted
        expr: increase(mqtt_iotdb_rejects_evicted_total[15m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is deleting rejects for lack of space"
          description: mqtt-iotdb status names the topic. Fix the cause, or raise gateway_rejects_max_size.

      - alert: MqttIotdbQueueFillingUp
        expr: >-
          mqtt_iotdb_backlog_age_seconds > 300 and predict_linear(mqtt_iotdb_queue_room_bytes[30m], 6 * 3600) < 0
          unless mqtt_iotdb_backlog_age_seconds <= mqtt_iotdb_uplink_interval_seconds + 300
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} will run out of queue within 6 hours"
          description: Restore the link, free some disk, or raise gateway_queue_max_size.

      - alert: MqttIotdbLinkDown
        expr: mqtt_iotdb_link_up == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot write to IoTDB"
          description: Messages are being queued. mqtt-iotdb check --connect gives the cause.

      - alert: MqttIotdbSourceDown
        expr: mqtt_iotdb_source_up == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot read from its source {{ $labels.source }}"
          description: That broker keeps only so many messages. mqtt-iotdb status gives the cause.

      - alert: MqttIotdbSourceSessionLost
        expr: mqtt_iotdb_source_problem{kind="lost_session"} == 1
        labels: { severity: critical }
        annotations:
          summary: "The broker of the source {{ $labels.source }} has lost the session of {{ $labels.instance }}"
          description: Messages that waited there are lost. Set that broker to keep sessions on disk.

      - alert: MqttIotdbSourceProblem
        expr: mqtt_iotdb_source_problem{kind=~"client_id|subscription|session"} == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The source {{ $labels.source }} of {{ $labels.instance }} may be missing messages"
          description: Its client id is in use twice, or its broker grants less than was asked. See mqtt-iotdb status.

      - alert: MqttIotdbFallingBehind
        expr: >-
          mqtt_iotdb_link_up == 1 and mqtt_iotdb_backlog_age_seconds > 900 and deriv(mqtt_iotdb_backlog_messages[15m]) >= 0
          unless mqtt_iotdb_backlog_age_seconds <= mqtt_iotdb_uplink_interval_seconds + 900
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The backlog of {{ $labels.instance }} is not shrinking"
          description: The link is up but too slow, or IoTDB refuses some devices. See mqtt-iotdb status.

      - alert: MqttIotdbRejects
        expr: increase(mqtt_iotdb_messages_rejected_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is rejecting messages"
          description: mqtt-iotdb rejects list gives the reasons.

      - alert: MqttIotdbSilentTopics
        expr: mqtt_iotdb_silent_topics > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} topics on {{ $labels.instance }} have gone silent"
          description: mqtt-iotdb topics --problems lists them. For a device that was taken away, use topics --forget.

      - alert: MqttIotdbDiskDamage
        expr: increase(mqtt_iotdb_queue_damaged_blocks_total[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} found damage in its queue"
          description: The card or disk may be wearing out.

      - alert: MqttIotdbSlowDisk
        expr: histogram_quantile(0.9, rate(mqtt_iotdb_sync_duration_seconds_bucket[10m])) > 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Syncs on {{ $labels.instance }} take over a second"
          description: Devices wait that long for their acknowledgements. The card or disk may be wearing out.
