name: redlockctl lock
description: Holds a lock from this step to the end of the job. If the runner dies, the lock frees itself.

inputs:
  key:
    description: The lock's name.
    required: true
  redis:
    description: The store's URL, from a secret. Several, separated by spaces, are a quorum. Required unless a variable or a config file names the store.
  wait:
    description: How long to queue for the lock, such as 20m, or forever. By default the step fails at once if the lock is held.
  ttl:
    description: The lease, which is the longest that a dead runner keeps the lock. It is renewed for as long as the job runs. The default is 30s.
  slots:
    description: Admit up to this many jobs at a time, each in its own slot.
  shared:
    description: If true, hold the lock together with other readers.
    default: "false"
  replace:
    description: If true, go first in the queue, turn away older jobs that wait with replace, and stop a `redlockctl run` that has the lock. A job that has it through this action is waited for.
    default: "false"

outputs:
  owner:
    description: The token with which `redlockctl run --owner` joins this hold.
  fence:
    description: A number that is higher for each new holder of the key.
  slot:
    description: With slots, this job's number, from 0. Otherwise empty.

runs:
  using: node24
  main: main.mjs
  post: post.mjs
  post-if: always()
