# A calibration is fitted into results/kept, where Snakemake deletes nothing, and copied from there.


rule calibrate:
    input:
        when_stale("calibration"),
    output:
        directory("results/calibrations/{name}"),
    log:
        "results/logs/calibration_{name}.log",
    wildcard_constraints:
        name=one_of(PROJECT.calibrations),
    priority: 200  # first, since sweeps wait for it
    threads: lambda wildcards: calibration_needs(PROJECT, wildcards.name).threads
    resources:
        mem_mb=need("mem_mb", partial(calibration_needs, PROJECT)),
        runtime=need("runtime", partial(calibration_needs, PROJECT)),
    run:
        RUN.calibrate(wildcards.name, threads, log[0])
