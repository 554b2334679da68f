collect_ignore = ["project_0.1.0"]  # its scripts run only under Snakemake
