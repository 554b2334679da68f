# A sweep is solved into results/kept, where Snakemake deletes nothing, and copied from there.


rule sweep:
    input:
        when_stale("sweep"),
        lambda wildcards: RUN.calibration_of(wildcards.name),
    output:
        touch(SOLVED),
    log:
        "results/logs/sweep_{name}.log",
    wildcard_constraints:
        name=one_of(PROJECT.sweeps(small=False)),
    priority: 100  # first, or cores would stand idle until enough of them are free
    threads: lambda wildcards: PROJECT.needs(wildcards.name).threads
    resources:
        mem_mb=need("mem_mb"),
        runtime=need("runtime"),
    run:
        RUN.solve(wildcards.name, threads, log[0])


# These take seconds, or only steer workers elsewhere, so they are not worth a cluster job.
use rule sweep as small_sweep with:
    wildcard_constraints:
        name=one_of(PROJECT.sweeps(small=True)),
    priority: 0  # the same as the figures', so that solving and drawing overlap


rule dataset:
    input:
        SOLVED,
        when_stale("dataset"),
    output:
        directory("results/data/{name}.zarr"),
    log:
        "results/logs/dataset_{name}.log",
    wildcard_constraints:
        name=one_of(PROJECT.datasets),
    threads: 0  # a copy should neither wait for the next sweep, nor keep a core from it
    run:
        RUN.restore(wildcards.name, log[0])


localrules:
    small_sweep,
    dataset,
