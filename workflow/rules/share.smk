# A folder to deposit. Nothing is uploaded.


rule share:
    input:
        datasets=DATASETS,
        extras=PICTURES + CLAIMS,
    output:
        directory("results/share"),
    log:
        "results/logs/share.log",
    localrule: True
    params:
        recipe=lambda wildcards: PROJECT.recipe("share"),
    script:
        "../scripts/share.py"
