# Cases for `promtool test rules`.
rule_files: [../../packaging/prometheus/alerts.yml]
tests:
  - name: a long outage warns, and turns critical when the room is running out
    interval: 1m
    input_series:
      - { series: 'mqtt_iotdb_link_up{instance="gw"}', values: 0+0x60 }
      - { series: 'mqtt_iotdb_backlog_age_seconds{instance="gw"}', values: 0+60x60 }
      - { series: 'mqtt_iotdb_queue_room_bytes{instance="gw"}', values: 1000-10x60 }
    promql_expr_test:
      - { expr: 'ALERTS{alertstate="firing"}', eval_time: 5m, exp_samples: [] }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="MqttIotdbLinkDown"}', value: 1 }
          - { labels: '{alertname="MqttIotdbQueueFillingUp"}', value: 1 }

  - name: an old backlog is news only if it is not shrinking
    interval: 1m
    input_series:
      - { series: 'mqtt_iotdb_link_up{instance="draining"}', values: 1+0x60 }
      - { series: 'mqtt_iotdb_backlog_age_seconds{instance="draining"}', values: 9000+0x60 }
      - { series: 'mqtt_iotdb_backlog_messages{instance="draining"}', values: 1000-10x60 }
      - { series: 'mqtt_iotdb_link_up{instance="slow"}', values: 1+0x60 }
      - { series: 'mqtt_iotdb_backlog_age_seconds{instance="slow"}', values: 9000+0x60 }
      - { series: 'mqtt_iotdb_backlog_messages{instance="slow"}', values: 1000+10x60 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - { labels: '{alertname="MqttIotdbFallingBehind", instance="slow"}', value: 1 }

  - name: a silent topic warns only if it stays silent
    interval: 1m
    input_series:
      - { series: 'mqtt_iotdb_silent_topics{instance="back"}', values: 0+0x7 1 1 1 0+0x20 }
      - { series: 'mqtt_iotdb_silent_topics{instance="gone"}', values: 2+0x30 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - { labels: '{alertname="MqttIotdbSilentTopics", instance="gone"}', value: 1 }

  - name: deleted rejects are critical while the count rises
    interval: 1m
    input_series:
      - { series: 'mqtt_iotdb_rejects_evicted_total{instance="long-ago"}', values: 500+0x30 }
      - { series: 'mqtt_iotdb_rejects_evicted_total{instance="flooded"}', values: 0+100x30 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="MqttIotdbRejectsEvicted", instance="flooded"}', value: 1 }

  - name: a source alerts once for each problem, and not for a short break
    interval: 1m
    input_series:
      - { series: 'mqtt_iotdb_source_up{source="back"}', values: 1+0x7 0 0 0 1+0x20 }
      - { series: 'mqtt_iotdb_source_up{source="down"}', values: 0+0x30 }
      - { series: 'mqtt_iotdb_source_problem{source="down",kind="connection"}', values: 1+0x30 }
      - { series: 'mqtt_iotdb_source_problem{source="refused",kind="subscription"}', values: 1+0x30 }
      - { series: 'mqtt_iotdb_source_problem{source="lost",kind="lost_session"}', values: 1+0x30 }
    promql_expr_test:
      - expr: count by (alertname, source) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - { labels: '{alertname="MqttIotdbSourceDown", source="down"}', value: 1 }
          - { labels: '{alertname="MqttIotdbSourceProblem", source="refused"}', value: 1 }
          - { labels: '{alertname="MqttIotdbSourceSessionLost", source="lost"}', value: 1 }
