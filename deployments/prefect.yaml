# The deployments of `wind serve`, for a Prefect work pool called "wind". See docs/serving.md.
# WIND_CONFIG and WIND_LAKE are read when you deploy. They must be absolute: a worker runs in a temporary folder.
name: windlake
pull: []  # The worker imports the flows from the installed package.

definitions:
  shared: &shared
    parameters:
      config: "{{ $WIND_CONFIG }}"
      lake: "{{ $WIND_LAKE }}"
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW
    work_pool:
      name: wind
      job_variables:
        env:
          DO_NOT_TRACK: "1"
          PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
          PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS: "false"

deployments:
  - <<: *shared
    name: nightly
    entrypoint: flows.nightly.nightly
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
  - <<: *shared
    name: refresh
    entrypoint: flows.refresh.refresh
    schedules:
      - cron: "*/10 * * * *"
        timezone: UTC  # Keep this one in UTC: in a local zone, Prefect skips the hour that a clock change repeats.
  - <<: *shared
    name: backtest
    entrypoint: flows.seasons.seasonal_backtest
    schedules:
      - cron: "0 4 1 3,6,9,12 *"
        timezone: UTC
  - <<: *shared
    name: review
    entrypoint: flows.review.weekly_review
    schedules:
      - cron: "0 6 * * 1"
        timezone: UTC
