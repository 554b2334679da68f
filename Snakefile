# Calibrations -> sweeps -> zarr -> figures, and searches for a regimen.
# config/README.md says how to change what is computed.

from snakemake.utils import min_version

min_version("9.0")


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/calibrations.smk"
include: "workflow/rules/sweeps.smk"
include: "workflow/rules/searches.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/share.smk"


rule all:
    default_target: True
    input:
        CALIBRATIONS,
        DATASETS,
        SEARCHES,
        PICTURES,
        CLAIMS,
