# Each large sweep becomes one Slurm job, sized from its grid. Small rules stay on this machine.
#   SURVRES_EXTRA=slurm ./run snakemake --profile workflow/profiles/slurm
executor: slurm
jobs: 50
cores: 32 # the most that one job asks for: at most the cores of a node
local-cores: 2
latency-wait: 60
rerun-incomplete: true
retries: 2 # a sweep resumes, with twice and then three times the memory and time
slurm-status-command: squeue # sacct hangs where Slurm keeps no accounts
slurm-init-seconds-before-status-checks: 10
precommand: export PYTHONSAFEPATH=survres # or a job would import your fractions.py for Python's
# default-resources:
#   slurm_partition: compute
#   slurm_account: my-project
