"""The paper's claims, measured on the workflow's datasets."""

#: Each check, as module.function, and the sweeps that it takes.
CHECKS = {
    "periodic.deterministic_peaks": ("fig3a",),
    "periodic.noise_induced_peaks": ("fig3b",),
    "periodic.no_peaks_for_constant_rates": ("figS1",),
    "periodic.persistence_amplifies": ("fig3b",),
    "periodic.unequal_windows": ("figS4a",),
    "periodic.either_sign_of_growth": ("figS4b",),
    "periodic.jump_has_a_maximum": ("figS3",),
    "constant.division_noise_helps": ("fig2_division",),
    "constant.death_noise_harms": ("fig2_death",),
    "constant.type_changes": ("fig2_division", "fig2_death"),
    "agreement.first_generation": ("fig3c",),
    "agreement.simulation": ("fig3a_simulated", "fig3b_simulated"),
}
SWEEPS = frozenset(sweep for sweeps in CHECKS.values() for sweep in sweeps)
