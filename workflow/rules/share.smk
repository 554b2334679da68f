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
        config=lambda wildcards: json.dumps(config),
        code=PROJECT.code("share"),
    script:
        "../scripts/share.py"
