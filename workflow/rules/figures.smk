# Figures and the table of claims. They read datasets, and never solve.


rule figure:
    input:
        datasets=lambda wildcards: datasets(PROJECT.figure_sweeps(wildcards.name)),
        trigger=when_stale("figure"),
    output:
        "results/figures/{name}.pdf",
        report(
            "results/figures/{name}.png",
            caption="../report/figure.rst",
            category=if_all_is_current("Figures"),
        ),
    log:
        "results/logs/figure_{name}.log",
    wildcard_constraints:
        name=one_of(PROJECT.figures),
    localrule: True
    run:
        RUN.make("figure", wildcards.name, input.datasets, log[0])


rule plot:
    input:
        datasets=["results/data/{name}.zarr"],
        trigger=when_stale("plot"),
    output:
        "results/figures/{name}.pdf",
        report(
            "results/figures/{name}.png",
            caption="../report/plot.rst",
            category=if_all_is_current("Figures"),
        ),
    log:
        "results/logs/plot_{name}.log",
    wildcard_constraints:
        name=one_of(PROJECT.plots),
    localrule: True
    run:
        RUN.make("plot", wildcards.name, input.datasets, log[0])


rule claims:
    input:
        datasets=datasets(PROJECT.claimed),
        trigger=when_stale("claims"),
    output:
        "results/claims.md",
        report(
            "results/claims.html",
            caption="../report/claims.rst",
            category=if_all_is_current("Claims"),
        ),
    log:
        "results/logs/claims.log",
    localrule: True
    run:
        RUN.make("claims", None, input.datasets, log[0])
