from survres.workflow import run_sweep_job

name, path, log = snakemake.wildcards.name, snakemake.output[0], snakemake.log[0]
run_sweep_job(snakemake.config, name, path, snakemake.threads, log)
