# promtool test rules alerts.test.yml
# In each case the server or oracle "a" is in trouble, and "b" comes close but must stay silent.
rule_files: [alerts.yml]

tests:
  - name: a server that stays away is down, and one that restarts is not
    interval: 1m
    input_series:
      - {series: 'up{job="howfar", instance="a"}', values: 1 0x9}
      - {series: 'up{job="howfar", instance="b"}', values: 1 1 1 0 0 1x5}
      - {series: 'up{job="other", instance="c"}', values: 0x10}
    alert_rule_test:
      - eval_time: 4m
        alertname: HowfarDown
        exp_alerts:
          - exp_labels: {severity: critical, job: howfar, instance: a}
            exp_annotations: {summary: a does not answer scrapes.}
      - {eval_time: 10m, alertname: HowfarMissing}

  - name: a job without targets is missed
    interval: 1m
    input_series:
      - {series: 'up{job="other", instance="c"}', values: 1x10}
    alert_rule_test:
      - eval_time: 6m
        alertname: HowfarMissing
        exp_alerts:
          - exp_labels: {severity: critical, job: howfar}
            exp_annotations:
              summary: Prometheus finds no howfar server. Check the scrape job's name and targets.

  - name: a slow start is no lack of workers
    interval: 1m
    input_series:
      - {series: 'howfar_workers{instance="a"}', values: 0x15}
      - {series: 'howfar_workers{instance="b"}', values: 2x5 0x9}
    alert_rule_test:
      - eval_time: 12m
        alertname: HowfarNoWorkers
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: a has no worker. Look for worker_failed in its log.}

  - name: files that are mended at once raise no alarm
    interval: 1m
    input_series:
      - {series: 'howfar_credentials_rejected{instance="a", part="tls"}', values: 1x10}
      - {series: 'howfar_credentials_rejected{instance="b", part="tls"}', values: 0x3 1x2 0x5}
    alert_rule_test:
      - eval_time: 6m
        alertname: HowfarCredentialsRejected
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, part: tls}
            exp_annotations: {summary: a keeps its old tls. credentials_rejected in its log says why.}

  - name: three deaths are a pattern, and two are not
    interval: 1m
    input_series:
      - {series: 'howfar_worker_restarts_total{instance="a"}', values: 0x5 1x3 2x3 3x5}
      - {series: 'howfar_worker_restarts_total{instance="b"}', values: 7x5 8x3 9x9}
    alert_rule_test:
      - eval_time: 16m
        alertname: HowfarWorkersDying
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: Workers of a keep dying. worker_died in its log gives the cause.}

  - name: only the server's own failures count, and calls between peers do not dilute them
    interval: 1m
    input_series:
      - {series: 'howfar_rpc_info{instance="a", rpc="Query", kind="query"}', values: 1x15}
      - {series: 'howfar_rpc_info{instance="a", rpc="Path", kind="query"}', values: 1x15}
      - {series: 'howfar_rpc_info{instance="a", rpc="http/Path", kind="query"}', values: 1x15}
      - {series: 'howfar_rpc_info{instance="a", rpc="osrm/table", kind="query"}', values: 1x15}
      - {series: 'howfar_rpc_info{instance="a", rpc="ListShards", kind="shard"}', values: 1x15}
      - {series: 'howfar_rpc_info{instance="b", rpc="Query", kind="query"}', values: 1x15}
      - {series: 'howfar_requests_total{instance="a", rpc="Query", code="OK"}', values: 0+980x15}
      - {series: 'howfar_requests_total{instance="a", rpc="Path", code="UNAVAILABLE"}', values: 0+8x15}
      - {series: 'howfar_requests_total{instance="a", rpc="http/Path", code="UNAVAILABLE"}', values: 0+6x15}
      - {series: 'howfar_requests_total{instance="a", rpc="osrm/table", code="INTERNAL"}', values: 0+6x15}
      - {series: 'howfar_requests_total{instance="a", rpc="ListShards", code="OK"}', values: 0+9000x15}
      - {series: 'howfar_requests_total{instance="b", rpc="Query", code="NOT_FOUND"}', values: 0+995x15}
      - {series: 'howfar_requests_total{instance="b", rpc="Query", code="INTERNAL"}', values: 0+5x15}
    alert_rule_test:
      - eval_time: 10m
        alertname: HowfarQueriesFailing
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: 2% of the queries to a fail.}

  - name: a few refusals are left to the client's retries
    interval: 1m
    input_series:
      - {series: 'howfar_rpc_info{instance="a", rpc="Query", kind="query"}', values: 1x15}
      - {series: 'howfar_rpc_info{instance="b", rpc="Query", kind="query"}', values: 1x15}
      - {series: 'howfar_requests_total{instance="a", rpc="Query", code="OK"}', values: 0+90x15}
      - {series: 'howfar_requests_total{instance="a", rpc="Query", code="RESOURCE_EXHAUSTED"}', values: 0+10x15}
      - {series: 'howfar_requests_total{instance="b", rpc="Query", code="OK"}', values: 0+96x15}
      - {series: 'howfar_requests_total{instance="b", rpc="Query", code="RESOURCE_EXHAUSTED"}', values: 0+4x15}
    alert_rule_test:
      - eval_time: 15m
        alertname: HowfarQueriesRefused
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a is overloaded, or its callers exceed a limit."}
      - {eval_time: 15m, alertname: HowfarQueriesFailing}

  - name: slow queries count, and long streams do not
    interval: 1m
    input_series:
      - {series: 'howfar_request_duration_seconds_bucket{instance="a", rpc="Query", le="0.25"}', values: 0+95x15}
      - {series: 'howfar_request_duration_seconds_bucket{instance="a", rpc="Query", le="0.5"}', values: 0+100x15}
      - {series: 'howfar_request_duration_seconds_bucket{instance="a", rpc="Query", le="+Inf"}', values: 0+100x15}
      - {series: 'howfar_request_duration_seconds_bucket{instance="b", rpc="Matrix", le="0.5"}', values: 0x15}
      - {series: 'howfar_request_duration_seconds_bucket{instance="b", rpc="Matrix", le="+Inf"}', values: 0+9x15}
    alert_rule_test:
      - eval_time: 15m
        alertname: HowfarQueriesSlow
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: Queries to a are slow. Check that its stores fit in memory.}

  - name: damage is critical only when no good generation is left
    interval: 1m
    input_series:
      - {series: 'howfar_store_damaged{instance="s", oracle="a"}', values: 1x5}
      - {series: 'howfar_generation_rejected{instance="s", oracle="a", generation="1", reason="size"}', values: 1x5}
      - {series: 'howfar_store_damaged{instance="s", oracle="b"}', values: 1x5}
      - {series: 'howfar_generation_rejected{instance="s", oracle="b", generation="2", reason="size"}', values: 1x5}
      - {series: 'howfar_generation_info{instance="s", oracle="b", generation="1"}', values: 1x5}
    alert_rule_test:
      - eval_time: 2m
        alertname: HowfarOracleNotServed
        exp_alerts:
          - exp_labels: {severity: critical, instance: s, oracle: a}
            exp_annotations: {summary: s has no good generation of a. Rebuild it.}
      - eval_time: 2m
        alertname: HowfarGenerationRejected
        exp_alerts:
          - exp_labels: {severity: warning, instance: s, oracle: b, generation: "2", reason: size}
            exp_annotations: {summary: s rejects a generation of b (size) and serves another.}

  - name: a rollout may take a while, but not for ever
    interval: 1m
    input_series:
      - {series: 'howfar_generation_info{instance="s", oracle="a", generation="1"}', values: 1x40}
      - {series: 'howfar_generation_info{instance="t", oracle="a", generation="2"}', values: 1x40}
      - {series: 'howfar_generation_info{instance="s", oracle="b", generation="3"}', values: 1x40}
      - {series: 'howfar_generation_info{instance="t", oracle="b", generation="3"}', values: 1x40}
    alert_rule_test:
      - {eval_time: 20m, alertname: HowfarGenerationsDiffer}
      - eval_time: 35m
        alertname: HowfarGenerationsDiffer
        exp_alerts:
          - exp_labels: {severity: warning, oracle: a}
            exp_annotations: {summary: The servers answer from different generations of a.}

  - name: a store is old after 30 days
    interval: 1m
    input_series:
      - {series: 'howfar_store_age_seconds{instance="s", oracle="a"}', values: 2600000+60x5}
      - {series: 'howfar_store_age_seconds{instance="s", oracle="b"}', values: 2500000+60x5}
    alert_rule_test:
      - eval_time: 1m
        alertname: HowfarStoreOld
        exp_alerts:
          - exp_labels: {severity: info, oracle: a}
            exp_annotations: {summary: a was built more than 30 days ago.}

  - name: a failed build is reported for half an hour, and a cancelled one never
    interval: 1m
    input_series:
      - {series: 'howfar_builds_total{instance="a", result="failed"}', values: 0 0 1x40}
      - {series: 'howfar_builds_total{instance="b", result="cancelled"}', values: 0 0 1x40}
    alert_rule_test:
      - eval_time: 5m
        alertname: HowfarBuildFailed
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, result: failed}
            exp_annotations: {summary: A build on a failed. Its log says why.}
      - {eval_time: 40m, alertname: HowfarBuildFailed}

  - name: a feed that stops is missed, but not one that goes on, or a single update
    interval: 1m
    input_series:
      - {series: 'howfar_update_age_seconds{instance="s", oracle="a"}', values: 1x70 61+60x20}
      - {series: 'howfar_update_age_seconds{instance="s", oracle="b"}', values: 1x70 61+60x9 1x10}
      - {series: 'howfar_update_age_seconds{instance="s", oracle="c"}', values: 0+60x90}
    alert_rule_test:
      - {eval_time: 80m, alertname: HowfarFeedStopped}
      - eval_time: 88m
        alertname: HowfarFeedStopped
        exp_alerts:
          - exp_labels: {severity: warning, instance: s, oracle: a}
            exp_annotations: {summary: s has served no new update of a for 15 minutes.}

  - name: updates are slow if they stay so, and not for one that takes long
    interval: 1m
    input_series:
      - {series: 'howfar_update_duration_seconds_bucket{instance="a", le="10.0"}', values: 0x20}
      - {series: 'howfar_update_duration_seconds_bucket{instance="a", le="60.0"}', values: 0+2x20}
      - {series: 'howfar_update_duration_seconds_bucket{instance="a", le="+Inf"}', values: 0+2x20}
      - {series: 'howfar_update_duration_seconds_bucket{instance="b", le="10.0"}', values: 0x20}
      - {series: 'howfar_update_duration_seconds_bucket{instance="b", le="60.0"}', values: 0x16 1x3}
      - {series: 'howfar_update_duration_seconds_bucket{instance="b", le="+Inf"}', values: 0x16 1x3}
    alert_rule_test:
      - eval_time: 19m
        alertname: HowfarUpdatesSlow
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: Updates on a take over 10 seconds. Build their oracles with --live.}

  - name: a failed update is reported, and so are updaters that keep dying
    interval: 1m
    input_series:
      - {series: 'howfar_updates_total{instance="a", result="failed"}', values: 0 0 1x20}
      - {series: 'howfar_updates_total{instance="b", result="cancelled"}', values: 0 0 1x20}
      - {series: 'howfar_updater_restarts_total{instance="a"}', values: 0+1x20}
      - {series: 'howfar_updater_restarts_total{instance="b"}', values: 0 0 1x20}
    alert_rule_test:
      - eval_time: 5m
        alertname: HowfarUpdatesFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, result: failed}
            exp_annotations: {summary: An update on a failed. update_failed in its log says why.}
      - {eval_time: 15m, alertname: HowfarUpdatesFailing}
      - eval_time: 5m
        alertname: HowfarUpdatersDying
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: Updaters of a keep dying. updater_died in its log gives the cause.}

  - name: lost shards raise one alert, however many servers miss them
    interval: 1m
    input_series:
      - {series: 'howfar_ownerless_shards{instance="s", oracle="a"}', values: 4x5}
      - {series: 'howfar_ownerless_shards{instance="t", oracle="a"}', values: 4x5}
      - {series: 'howfar_ownerless_shards{instance="s", oracle="b"}', values: 0x5}
    alert_rule_test:
      - eval_time: 3m
        alertname: HowfarShardsWithoutOwner
        exp_alerts:
          - exp_labels: {severity: critical, oracle: a}
            exp_annotations: {summary: "Shards of a without a live owner: 4. Pairs that need them fail."}

  - name: a rolling update may hold a generation back, but not for long
    interval: 1m
    input_series:
      - {series: 'howfar_generation_held_back{instance="s", oracle="a", generation="2"}', values: 1x40}
      - {series: 'howfar_generation_held_back{instance="t", oracle="a", generation="2"}', values: 1x40}
      - {series: 'howfar_generation_held_back{instance="s", oracle="b", generation="2"}', values: _x25 1x15}
    alert_rule_test:
      - eval_time: 35m
        alertname: HowfarGenerationHeldBack
        exp_alerts:
          - exp_labels: {severity: warning, oracle: a}
            exp_annotations:
              summary: >-
                a is answered from its previous generation.
                generation_held_back in the log names the shards that the current one lacks.

  - name: a peer may be away for a restart
    interval: 1m
    input_series:
      - {series: 'howfar_peers{instance="a", state="down"}', values: 1x40}
      - {series: 'howfar_peers{instance="b", state="down"}', values: 0x24 1x15}
      - {series: 'howfar_peers{instance="b", state="up"}', values: 2x40}
    alert_rule_test:
      - eval_time: 35m
        alertname: HowfarPeerDown
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, state: down}
            exp_annotations: {summary: a cannot reach a peer. peer_down in its log names it.}

  - name: a mirror is failing or slow, but not both, and a short outage is neither
    interval: 1m
    input_series:
      - {series: 'howfar_mirror_faults{instance="a", reason="empty"}', values: 1x20}
      - {series: 'howfar_mirror_lag_seconds{instance="a"}', values: 0+60x20}
      - {series: 'howfar_mirror_faults{instance="b", reason="empty"}', values: 0x20}
      - {series: 'howfar_mirror_lag_seconds{instance="b"}', values: 0+60x20}
      - {series: 'howfar_mirror_faults{instance="c", reason="unreachable"}', values: 0x15 1x5}
      - {series: 'howfar_mirror_lag_seconds{instance="c"}', values: 2x15 0+60x5}
    alert_rule_test:
      - eval_time: 18m
        alertname: HowfarMirrorFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, reason: empty}
            exp_annotations:
              summary: a cannot follow its bucket (empty), and serves what it has. mirror_failed in its log says why.
      - eval_time: 18m
        alertname: HowfarMirrorBehind
        exp_alerts:
          - exp_labels: {severity: warning, instance: b}
            exp_annotations: {summary: b has not been in step with its bucket for 15 minutes.}
