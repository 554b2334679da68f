# Figures and the table of claims. They read datasets, and never solve.
# Each log begins with the job's recipe, by which a stale output is known without .snakemake.


rule figure:
    input:
        lambda wildcards: datasets(PROJECT.figure_sweeps(wildcards.name)),
    output:
        pdf="results/figures/{name}.pdf",
        png=report("results/figures/{name}.png", caption="../report/figure.rst", category="Figures"),
    log:
        "results/logs/figure_{name}.log",
    wildcard_constraints:
        name=one_of(PROJECT.figures),
    localrule: True
    params:
        python=sys.executable,
        settings=lambda wildcards: PROJECT.figure_settings(wildcards.name),
        recipe=lambda wildcards: PROJECT.recipe("figure", wildcards.name),
    shell:
        "echo {params.recipe:q} > {log:q};"
        " {params.python:q} -m survres.job figure {wildcards.name:q} --settings {params.settings:q}"
        " -o {output.pdf:q} -o {output.png:q} 2>&1 | tee -a {log:q}"


rule plot:
    input:
        "results/data/{name}.zarr",
    output:
        pdf="results/figures/{name}.pdf",
        png=report("results/figures/{name}.png", caption="../report/plot.rst", category="Figures"),
    log:
        "results/logs/plot_{name}.log",
    wildcard_constraints:
        name=one_of(PROJECT.plots),
    localrule: True
    params:
        python=sys.executable,
        options=lambda wildcards: PROJECT.plot_options(wildcards.name),
        recipe=lambda wildcards: PROJECT.recipe("plot", wildcards.name),
    shell:
        "echo {params.recipe:q} > {log:q};"
        " {params.python:q} -m survres.job plot {input:q} {params.options:q}"
        " -o {output.pdf:q} -o {output.png:q} 2>&1 | tee -a {log:q}"


rule claims:
    input:
        datasets(PROJECT.claimed),
    output:
        md="results/claims.md",
        html=report("results/claims.html", caption="../report/claims.rst", category="Claims"),
    log:
        "results/logs/claims.log",
    localrule: True
    params:
        python=sys.executable,
        recipe=lambda wildcards: PROJECT.recipe("claims"),
    shell:
        "echo {params.recipe:q} > {log:q};"
        " {params.python:q} -m survres.job claims {input:q}"
        " -o {output.md:q} -o {output.html:q} 2>&1 | tee -a {log:q}"
