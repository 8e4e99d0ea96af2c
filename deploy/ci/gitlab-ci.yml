# Copy to .gitlab-ci.yml. Cleat's docs/recipes.md has roll-out.sh, and says what the runner needs.
deploy:
  stage: deploy
  tags: [cleat]
  environment: production
  rules:
    - if: $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH
  # The wait for the lock, and an hour for the work.
  timeout: 90m
  variables:
    LOCK: deploy/production
  script:
    # A retried job keeps its pipeline's number, so it needs retry.
    # If the job is killed, the deploy has grace to stop, and the lock is free within ttl.
    - >-
      cleat run "$LOCK" serial="$CI_PIPELINE_IID" supersede=true retry=true
      wait=30m ttl=1m grace=20s note="$CI_JOB_URL" -- ./roll-out.sh
