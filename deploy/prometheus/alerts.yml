groups:
  - name: howfar-servers
    rules:
      - alert: HowfarDown
        expr: up{job="howfar"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."

      - alert: HowfarMissing
        expr: absent(up{job="howfar"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Prometheus finds no howfar server. Check the scrape job's name and targets.

      # A server that starts has none either, while it compiles kernels and checks its stores.
      - alert: HowfarNoWorkers
        expr: howfar_workers == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no worker. Look for worker_failed in its log."

      - alert: HowfarWorkersDying
        expr: increase(howfar_worker_restarts_total[15m]) > 2.5
        labels: {severity: warning}
        annotations:
          summary: Workers of {{ $labels.instance }} keep dying. worker_died in its log gives the cause.

      - alert: HowfarCredentialsRejected
        expr: howfar_credentials_rejected > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps its old {{ $labels.part }}. credentials_rejected in its log says why."

  - name: howfar-queries
    rules:
      # A caller's own mistakes, such as an unknown vertex, do not count.
      - alert: HowfarQueriesFailing
        expr: |
          sum by (job, instance) (rate(howfar_requests_total{code=~"INTERNAL|UNAVAILABLE|DATA_LOSS|DEADLINE_EXCEEDED"}[5m])
            and on (job, instance, rpc) howfar_rpc_info{kind="query"})
          / sum by (job, instance) (rate(howfar_requests_total[5m])
            and on (job, instance, rpc) howfar_rpc_info{kind="query"})
          > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the queries to {{ $labels.instance }} fail."

      - alert: HowfarQueriesRefused
        expr: |
          sum by (job, instance) (rate(howfar_requests_total{code="RESOURCE_EXHAUSTED"}[5m])
            and on (job, instance, rpc) howfar_rpc_info{kind="query"})
          / sum by (job, instance) (rate(howfar_requests_total[5m])
            and on (job, instance, rpc) howfar_rpc_info{kind="query"})
          > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is overloaded, or its callers exceed a limit."

      # Streams and matrices take as long as their callers like.
      - alert: HowfarQueriesSlow
        expr: |
          histogram_quantile(0.99, sum by (job, instance, le) (
            rate(howfar_request_duration_seconds_bucket{rpc=~"(http/)?Query"}[5m]))) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Queries to {{ $labels.instance }} are slow. Check that its stores fit in memory.

  - name: howfar-stores
    rules:
      - alert: HowfarOracleNotServed
        expr: howfar_store_damaged > 0 unless on (job, instance, oracle) howfar_generation_info
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no good generation of {{ $labels.oracle }}. Rebuild it."

      - alert: HowfarGenerationRejected
        expr: howfar_generation_rejected and on (job, instance, oracle) howfar_generation_info
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.instance }} rejects a generation of {{ $labels.oracle }} ({{ $labels.reason }})
            and serves another.

      - alert: HowfarGenerationsDiffer
        expr: count by (job, oracle) (count by (job, oracle, generation) (howfar_generation_info)) > 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The servers answer from different generations of {{ $labels.oracle }}.

      - alert: HowfarStoreOld
        expr: max by (job, oracle) (howfar_store_age_seconds) > 30 * 86400
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.oracle }} was built more than 30 days ago."

      - alert: HowfarBuildFailed
        expr: increase(howfar_builds_total{result="failed"}[30m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A build on {{ $labels.instance }} failed. Its log says why.

  - name: howfar-updates
    rules:
      # An oracle is under a feed if its last update was fresh for over an hour of the last day.
      - alert: HowfarFeedStopped
        expr: |
          howfar_update_age_seconds > 900
          and count_over_time((howfar_update_age_seconds < 300)[1d:1m]) > 60
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has served no new update of {{ $labels.oracle }} for 15 minutes."

      - alert: HowfarUpdatesSlow
        expr: |
          histogram_quantile(0.9, sum by (job, instance, le) (rate(howfar_update_duration_seconds_bucket[5m]))) > 10
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Updates on {{ $labels.instance }} take over 10 seconds. Build their oracles with --live.

      - alert: HowfarUpdatesFailing
        expr: increase(howfar_updates_total{result="failed"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: An update on {{ $labels.instance }} failed. update_failed in its log says why.

      - alert: HowfarUpdatersDying
        expr: increase(howfar_updater_restarts_total[15m]) > 2.5
        labels: {severity: warning}
        annotations:
          summary: Updaters of {{ $labels.instance }} keep dying. updater_died in its log gives the cause.

  - name: howfar-mirror
    rules:
      - alert: HowfarMirrorFailing
        expr: howfar_mirror_faults > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.instance }} cannot follow its bucket ({{ $labels.reason }}), and serves what it has.
            mirror_failed in its log says why.

      # A slow bucket is no fault, and nor is a large download.
      - alert: HowfarMirrorBehind
        expr: howfar_mirror_lag_seconds > 900 unless on (job, instance) howfar_mirror_faults > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has not been in step with its bucket for 15 minutes."

  - name: howfar-shards
    rules:
      - alert: HowfarShardsWithoutOwner
        expr: max by (job, oracle) (howfar_ownerless_shards) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: >-
            Shards of {{ $labels.oracle }} without a live owner: {{ $value }}. Pairs that need them fail.

      # The servers all agree on the old generation and answer every call, so no other alert fires.
      - alert: HowfarGenerationHeldBack
        expr: max by (job, oracle) (howfar_generation_held_back)
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.oracle }} is answered from its previous generation.
            generation_held_back in the log names the shards that the current one lacks.

      - alert: HowfarPeerDown
        expr: howfar_peers{state="down"} > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach a peer. peer_down in its log names it."
