groups:
  - name: stormvane
    rules:
      - alert: StormvaneDown
        expr: up{job="stormvane"} == 0
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "The controller does not answer. The mesh keeps its last configuration." }
      - alert: SiteDown
        expr: stormvane_site_down_since_timestamp_seconds > 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.site }} has lost its last path to a gateway." }
      - alert: MeshAtRisk
        expr: stormvane_connectivity_state == 1
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "One failure would split the mesh." }
      - alert: CoverageLost
        expr: stormvane_coverage_state == 2
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "Some service location has no signal." }
      - alert: CoverageMarginLost
        expr: stormvane_coverage_state == 1
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "Some service location has lost its margin." }
      - alert: RainWillCutOffSites
        expr: stormvane_sites_warned > 0
        for: 0m
        labels: { severity: warning }
        annotations: { summary: "Rain is likely to cut off {{ $value }} sites within the hour." }
      - alert: RadarStale
        expr: stormvane_radar_stale == 1
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "The radar map is too old, or none has come. Plans rest on reports alone." }
      - alert: AgentsUnreachable
        expr: stormvane_agents_unreachable > 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $value }} agents do not answer." }
      - alert: DevicesSilent
        expr: stormvane_devices_silent > 0
        for: 30m
        labels: { severity: warning }
        annotations: { summary: "{{ $value }} radios do not answer over SNMP." }
      - alert: RoutersFailing
        expr: stormvane_routers_failing > 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $value }} routers cannot be steered; /api/v1/routers says why." }
      - alert: SitesSilent
        expr: stormvane_sites_silent > 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $value }} sites have stopped reporting. Their links keep their last reported state." }
      - alert: RolloutBlocked
        expr: stormvane_rollout_blocked == 1
        for: 30m
        labels: { severity: warning }
        annotations: { summary: "The plan cannot be carried out; stormvane status says why." }
      - alert: DatabaseFailing
        expr: stormvane_database_failing == 1
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "The database cannot be written, so nothing is pushed." }
