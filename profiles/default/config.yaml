# Snakemake reads this at every start.

# A sweep that was killed resumes from its work folder, so there is nothing to ask about.
rerun-incomplete: true

# The default scheduler starts a solver for each choice of a job, and takes longer than many jobs.
scheduler: greedy

# Short jobs run inside Snakemake's own process, which saves each of them loading the libraries.
force-use-threads: true
