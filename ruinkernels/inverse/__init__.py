"""Root finding: the capital or the loading at which psi meets a target."""
