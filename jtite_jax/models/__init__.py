"""Pure log-densities and dose-response curves. They know no sampler and no trial."""
