# Copy to .github/workflows/deploy.yml. Cleat's docs/recipes.md has roll-out.sh, and says what the runner needs.
name: Deploy

on:
  push:
    branches: [main]

permissions:
  contents: read

jobs:
  deploy:
    runs-on: self-hosted
    # The wait for the lock, and an hour for the work.
    timeout-minutes: 90
    env:
      CLEAT_ENDPOINTS: ${{ vars.CLEAT_ENDPOINTS }}
      LOCK: deploy/production
    steps:
      - uses: actions/checkout@v5

      # A re-run keeps its number, so it needs retry. $PPID is the runner's process for this job.
      # The grant holds the token, so it goes to a file: the log shows a step's variables.
      # A cancellation signals only the step's own process, which is why the long commands have exec.
      - name: Wait for the lock
        id: lock
        run: |
          umask 077
          exec cleat hold "$LOCK" serial="$GITHUB_RUN_NUMBER" supersede=true retry=true \
            wait=30m max=90m while_pid="$PPID" note="$GITHUB_SHA" --json > "$RUNNER_TEMP/grant.json"

      - name: Set the variables that cleat run would
        run: |
          jq -r '
            "CLEAT_FENCE=\(.fence)",
            "CLEAT_PREVIOUS_END=\(.previous.end // "")",
            "CLEAT_PREVIOUS_RESULT=\(if .previous then .previous.result // "unknown" else "" end)"
          ' "$RUNNER_TEMP/grant.json" >> "$GITHUB_ENV"

      # Nothing stops a step if the lock is lost, so each one checks it first.
      - name: Deploy
        run: |
          cleat check "$LOCK" fence="$CLEAT_FENCE"
          exec ./roll-out.sh

      - name: Smoke test
        run: |
          cleat check "$LOCK" fence="$CLEAT_FENCE"
          exec ./smoke-test.sh

      # What a cancelled step started may run on until the runner ends the job. So a cancelled job does not release:
      # its grant expires after that, and the next deploy rolls back.
      - name: Release the lock
        if: ${{ !cancelled() && steps.lock.outcome == 'success' }}
        env:
          RESULT: ${{ job.status == 'success' && 'ok' || 'failed' }}
        run: cleat release "$LOCK" "$(jq -r .token "$RUNNER_TEMP/grant.json")" result="$RESULT"
