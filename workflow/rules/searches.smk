# A search is made in results/kept, where Snakemake deletes nothing, and copied from there.
# It takes the spec of a sweep, and so waits for that one's calibration, but not for its dataset.


rule search:
    input:
        when_stale("search"),
        lambda wildcards: RUN.calibration_of(PROJECT.config.searches[wildcards.name].sweep),
    output:
        directory("results/searches/{name}"),
    log:
        "results/logs/search_{name}.log",
    wildcard_constraints:
        name=one_of(PROJECT.searches),
    priority: 100  # first, or cores would stand idle until enough of them are free
    threads: lambda wildcards: search_needs(PROJECT, wildcards.name).threads
    resources:
        mem_mb=need("mem_mb", partial(search_needs, PROJECT)),
        runtime=need("runtime", partial(search_needs, PROJECT)),
    run:
        RUN.search(wildcards.name, threads, log[0])
