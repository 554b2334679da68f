# One job for each sweep. Its blocks go to a work folder that Snakemake does not know of.


rule sweep:
    output:
        directory("results/data/{name}.zarr"),
    log:
        "results/logs/sweep_{name}.log",
    wildcard_constraints:
        name=one_of(PROJECT.sweeps(small=False)),
    priority: 100  # first, or cores would stand idle until enough of them are free
    threads: lambda wildcards: PROJECT.needs(wildcards.name).threads
    resources:
        mem_mb=need("mem_mb"),
        runtime=need("runtime"),
    params:
        identity=lambda wildcards: PROJECT.identity(wildcards.name),
    shell:
        '"$SURVRES_PYTHON" -m survres.job dataset "$SURVRES_CONFIG"'
        " {wildcards.name:q} {output:q} {threads} {log:q}"


# These take seconds, or only steer workers elsewhere, so they are not worth a cluster job.
use rule sweep as small_sweep with:
    wildcard_constraints:
        name=one_of(PROJECT.sweeps(small=True)),
    priority: 1  # which leaves the figures, each of them short, to fill the end of the run


localrules:
    small_sweep,
