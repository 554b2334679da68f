from pathlib import Path

from survres.workflow import share_job

share_job(snakemake.config, snakemake.input.datasets, snakemake.input.extras, snakemake.output[0])
Path(snakemake.log[0]).write_text(f"{snakemake.params.recipe}\nWrote {snakemake.output[0]}.\n")
