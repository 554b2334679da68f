# A folder to deposit. Nothing is uploaded.


rule share:
    input:
        files=DATASETS + PICTURES + CLAIMS,
        trigger=when_stale("share"),
    output:
        directory("results/share"),
    log:
        "results/logs/share.log",
    localrule: True
    run:
        RUN.make("share", None, input.files, log[0])
