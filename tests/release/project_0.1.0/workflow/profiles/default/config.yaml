# Snakemake reads this at every start.

# A sweep that was killed resumes from its work folder, so there is nothing to ask about.
rerun-incomplete: true
